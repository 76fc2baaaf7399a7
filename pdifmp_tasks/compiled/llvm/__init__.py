"""Operations written in LLVM's own language. Nothing outside this folder imports llvmlite."""
