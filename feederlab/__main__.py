from feederlab.cli import main

main()
