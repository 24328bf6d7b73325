// Package client checks certificates against Limelite's revocation filters.
//
// [Update] fetches a publisher's latest release into a database on disk, and
// [DB.Check] answers from that database without making any request:
//
//	db, err := client.Update(ctx, dir, client.Options{Policy: policy, Source: url})
//	...
//	answer, err := db.Check(time.Now(), leaf, intermediate)
//
// An answer is [Good], [Revoked] or [Unknown], and an unknown one says why.
//
// The publisher is not trusted. The policy names the log's key, the witnesses
// and the cosigners, and a release counts only if it is in a witnessed
// checkpoint of that log, carries their aggregate signature, is recent, and
// extends every release that the database has seen. If an update fails, the
// database stays as it was.
//
// Several processes may read and update one database at once.
package client
