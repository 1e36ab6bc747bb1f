"""Internal. Files, as people save them, turned into readings. Start at `reader`.

    source -+- workbook ----------------+
            |                           +- header - layout - rows - table -+
            +- encoding -+- delimited --+                                  +- recording - order
                         +- framing - messages ----------------------------+

Every stage passes on a batch at a time. What it had to assume or leave out goes to the log, and
what it cannot know is a `UserError` that names the flag to give.
"""
