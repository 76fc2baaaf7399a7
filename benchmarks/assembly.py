"""How much of each kernel's arithmetic the compiler turned into vector instructions."""

import os
import re
import sys
import tempfile

from benchmarks.measuring import report

# Arithmetic on several numbers at once, on x86-64 and on ARM.
PACKED = re.compile(
    r"\tv?(add|sub|mul|div|fn?m(add|sub)\d+)p[sd]\t|\tv?pmuludq\t|\tf(add|mul|mla)\S*\sv\d"
)
WIDEST = re.compile(r"%?(zmm|ymm|xmm)")


def main():
    from numba.extending import is_jitted

    import pdifmp
    from pdifmp_tasks import cores

    cores.of_machine = lambda: 1  # What a helper compiled would come without its assembly.
    for settings in ({}, {"convention": "paper"}, {"method": "pde"}, {"method": "pdifmp"}):
        pdifmp.price(paths=10, **settings)
    modules = [module for name, module in sys.modules.items() if name.startswith("pdifmp_tasks.")]
    compiled = {each for m in modules for each in vars(m).values() if is_jitted(each)}
    functions = {}
    for kernel in compiled:
        if not kernel.signatures or kernel.targetoptions.get("no_cpython_wrapper"):
            continue
        assembly = kernel.inspect_asm(kernel.signatures[0])
        for body in re.split(r"\n(?=_+ZN12pdifmp_tasks\S+:)", assembly)[1:]:
            name = ".".join(re.findall(r"\d+([a-z_]+(?:32|64)?)", body.split("B")[0])[1:])
            functions[name] = [line for line in body.splitlines() if PACKED.search(line)]
    for name, packed in sorted(functions.items()):
        registers = sorted(set(WIDEST.findall("".join(packed))))
        report(name, f"{len(packed)} packed", " ".join(registers[-1:]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ[
        "NUMBA_CACHE_DIR"
    ]:  # a cache keeps no assembly
        main()
