from epijax.cli.main import main

main()
