package config

// A Template is the start of a config, after its version and origin.
type Template string

// PrivatePKI publishes from files.
const PrivatePKI Template = `
# Files and folders that every publish reads, beside its arguments.
# Paths here are relative to this file.
# inputs = ["/srv/pki"]

# "crl" answers for every certificate from its CA's CRL alone. "list" answers only
# for those that are supplied. By default an issuer's first inputs decide.
# coverage = "crl"

# If set, only issuers that chain to one of these certificates are published.
# roots = ["root.pem"]

# The filters in each release. limelite update --help lists the formats.
# Channels are "all" and "priority".
# formats = ["clubcard", "cascade"]
# channels = ["all"]

# The cascades' hash and rates, as limelite filter tune writes them.
# parameters = "parameters"

# How long publish waits for cosigners that have not signed yet.
# window = "5m"

# How often limelite serve publishes by itself.
# schedule = "6h"

# Settings for one issuer.
# [[issuer]]
# certificate = "/srv/pki/ca.pem"
# lists = ["/srv/pki/index.txt"]  # lists of its certificates
# complete = true                 # the inputs hold every certificate that it issued
# crls = ["http://crl.example.com/ca.crl"]
# coverage = "list"               # for this issuer alone
# lifetime = "398d"               # none of its certificates lives longer, so old revocations can go
`

// WebPKI follows the public Web PKI.
const WebPKI Template = `
# With this config, limelite serve follows the public Web PKI. Limelite's tests
# never reach these URLs, so check them first with: limelite publish --dry-run
# Every key is described in docs/reference/commands.md.

# A release this often, with this long to fetch what it needs.
schedule = "6h"
deadline = "20m"

# The issuers and their CRL URLs, from the Common CA Database. Each report is a
# URL or a file. One that has no certificates needs others that do: see
# https://www.ccadb.org/resources. This is the report that Mozilla's CRLite reads.
ccadb = ["https://ccadb.my.salesforce-sites.com/ccadb/Report?Name=MozillaAllUnexpiredPEMs"]

# To publish one root program out of a wider report, give its roots.
# roots = ["roots.pem"]

# The filters in each release.
# formats = ["clubcard", "cascade"]
# channels = ["all", "priority"]

[ct]
# Every log on this list is read from its start. That is billions of entries, and
# until a log is caught up its newer certificates read unknown.
log_list = "https://www.gstatic.com/ct/log_list/v3/log_list.json"

# To verify the list, save https://www.gstatic.com/ct/log_list/v3/log_list_pubkey.pem here.
# log_list_key = "log_list_pubkey.pem"
# log_list_signature = "https://www.gstatic.com/ct/log_list/v3/log_list.sig"

# The IDs, in base64, of logs that have lost entries or broken their merge delay.
# withdraw = []

# Where to start in a log that no release has read yet.
# [ct.start]
# "LOG ID" = 1000000000

[fetch]
# For each host.
connections = 4
rate = 50

# CCADB gives every CRL, so no URL in a certificate is followed.
follow_certificate_urls = false
`
