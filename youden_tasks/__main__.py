from youden_tasks.cli import main

main()
