from pdifmp.cli import main

main()
