"""The case study of Ding, Morstyn and McCulloch (2022), doi:10.1109/TSG.2022.3150397, done again."""
