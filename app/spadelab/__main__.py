from spadelab.cli import main

main()
