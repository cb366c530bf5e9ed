from pysane_backend.cli import main

main(prog_name="pyscan")
