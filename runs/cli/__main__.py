from mgcc.runs.cli import main

main()
