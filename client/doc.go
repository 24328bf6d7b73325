// Package client checks certificates against Limelite's revocation filters.
//
// A [Checker] keeps a database up to date in the background, and refuses TLS
// peers that are revoked:
//
//	checker, err := client.NewChecker(ctx, dir, client.CheckerOptions{
//		Options: client.Options{Policy: policy, Source: url},
//	})
//	...
//	defer checker.Close()
//	web, err := checker.HTTPClient(nil)                    // for a client
//	server.TLSConfig = checker.TLSConfig(server.TLSConfig) // for client certificates
//
// It also refuses a peer whose status is unknown, unless
// [CheckerOptions.AllowUnknown] has the reason and the answer is not
// [Answer.Firm].
//
// Beneath it, [Update] fetches a publisher's latest release into a database on
// disk, and [DB.Check] answers from that database without making any request:
//
//	db, err := client.Update(ctx, dir, client.Options{Policy: policy, Source: url})
//	...
//	answer, err := db.Check(time.Now(), leaf, intermediate)
//
// An answer is [Good], [Revoked] or [Unknown], and an unknown one says why. It is
// revoked too if a CA in the chain is, and [Answer.Unchecked] names any CA that
// could not be checked. [Info.Coverage] says which certificates get an answer.
//
// The publisher is not trusted. The policy names the log's key, the witnesses
// and the cosigners, and a release counts only if it is in a witnessed
// checkpoint of that log, carries their aggregate signature, is recent, and
// extends every release that the database has seen. If an update fails, the
// database stays as it was.
//
// Several processes may read and update one database at once.
package client
