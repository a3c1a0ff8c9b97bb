"""The same work in torchflock and in other libraries. Each module checks that both agree."""
