"""What a link should give: the antenna, the channel and the link budget."""
