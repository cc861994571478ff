"""The estimators of Timmons, Beeley, Bailet and McInnes (2022), as the hub runs them."""
