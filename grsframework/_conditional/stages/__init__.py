"""The stages that fit the law of one continuous response."""
