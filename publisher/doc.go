// Package publisher makes releases, from within another program.
//
// It works on a data folder that limelite init has made, and follows the config
// and the policy in it. The commands limelite publish and limelite serve do the same.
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
// # The key
//
// The signer is the log's key. The file log.key in the data folder is an age file,
// and its line "note PRIVATE+KEY+..." has what [note.NewSigner] takes. A signer of
// your own must be Ed25519, and give the same signature of the same text each time.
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
package publisher
