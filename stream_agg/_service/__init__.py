"""The service. Imports point down this list, never up.

service      the life of `run`
group/       who does which job
router/      P.reports to P.routed
worker/      P.routed to P.picture and P.state
clients/     `send`, and the reader behind `watch` and `view`
context      what the jobs share
kafka/       connections, topics and transactions
wire/        the stored records
monitoring/  metrics, health and logs
errors, settings
"""
