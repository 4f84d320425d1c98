from heliospec_cli.main import main

main()
