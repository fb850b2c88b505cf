from duckevents.cli import main

main()
