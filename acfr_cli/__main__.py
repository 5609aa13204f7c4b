from acfr_cli.cli.app import main

main()
