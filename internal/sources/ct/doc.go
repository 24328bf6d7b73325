// Package ct reads Certificate Transparency logs, and says what a release may
// claim of them.
//
// [ParseLogList] gives the logs. [Spool.Follow] reads one, by RFC 6962 or
// c2sp.org/static-ct-api, and keeps on disk the precertificates that it has
// verified against a signed tree head. A release takes them from
// [Spool.Pending], logs the [formats.Reading] that comes with them, and then
// calls [Spool.Prune]. [ctclaim.Coverage] turns a Reading into the interval of
// timestamps whose certificates the release holds.
//
// With [Workers], other machines download and parse the entries, and the spool
// comes to hold the same bytes.
//
// The logged Reading alone says where a log stands. Entries that the spool loses
// are read again. Its marks of a forked log and of a lying worker must be kept,
// since reading again may not bring them back.
//
// docs/spec/derivation.md gives the rules and the reasons for them.
package ct
