from ringrfi.cli import main

main(prog_name="ringrfi")
