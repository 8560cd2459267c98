from seropool.cli import main

main()
