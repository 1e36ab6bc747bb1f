"""From an alarm to one story about a change in level.

judging                  takes an alarm up, or drops it for a reason named in `outcomes`
placement                the place and the levels of a change
second_look, evidence    whether the readings around it bear it out
reconciling              what a finding means for the move under way
move                     the states of that move, and their only writer
trial                    confirmation on fresh readings
following                moves that go on, states that last, and slow drift
promises                 severity, and `critical_change`
bounds                   the bounds that a person sets
precedents, routine      what the stream often does
announcing               whether the operator hears of it
"""
