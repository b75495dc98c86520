from ecopde.cli.main import main

main()
