"""Reading the files that users give: configs, tables, arrays and earlier results."""
