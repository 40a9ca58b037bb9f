from deap_ahx.cli import main

if __name__ == "__main__":
    main()
