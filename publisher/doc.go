// Package publisher makes releases, from within another program.
//
// It works on a data folder, and follows the config and the policy in it. [Init] makes
// the folder, [Enrol] adds a cosigner, and [ReadKeys] opens the log's key. The commands
// limelite init, cosigner add, publish and serve call the same functions.
//
//	p, err := publisher.Open(ctx, "data", publisher.Options{Signer: signer, NoteDir: notes})
//	...
//	defer p.Close()
//	report, err := p.Propose(ctx, publisher.Request{Paths: []string{"pki"}})
//	...
//	sealed, err := p.Seal(ctx, p.Window())
//
// [Publisher.Propose] judges the inputs, derives the filters and logs a release. It
// succeeds with gaps and with files that it had to skip, so read its [Report].
// [Publisher.Seal] collects the cosignatures, logs the seal and writes the bundle
// that clients fetch. Cosigners post to the handler of package logserver, which must
// be serving the folder meanwhile. [Publisher.Prune] then deletes old blobs. [Run]
// does all three on the config's schedule.
//
// # Coverage and rules
//
// An issuer that joins with only its CRL is covered by that CRL, whenever a certificate
// was issued. One that joins with its certificates is in filters, which answer for those.
// [InitOptions.Coverage] or the config chooses otherwise, and the [Report] says which it is.
//
// A new log follows the newest rules, and an older one keeps its own until [Upgrade].
//
// # The key
//
// The signer is the log's key, from [ReadKeys]. A signer of your own must be Ed25519,
// give the same signature of the same text each time, and be on the policy's log line.
//
// # Crashes and backups
//
// The log is the publisher's only state. Each step starts by reading where the
// log stands, so after a crash the next run finishes the same release or moves
// on, and never uses a number twice. Only one Publisher with the key has a folder
// at a time, across all processes.
//
// Publishing from an older backup of the folder would fork the log. Set
// Options.NoteDir, so that [Open] can notice one while the witnesses are down.
//
// # Logging
//
// Tessera, which writes the log, prints through the global k8s.io/klog/v2. A program
// can send that to its own logger with klog.SetSlogLogger.
package publisher
