// Package logserver holds a publisher's log and blobs, and serves them.
//
// All that readers need is a tree of static files: the log as
// c2sp.org/tlog-tiles, the blobs under their digests, and the bundles. The only
// request that does work is the one that posts a cosignature.
package logserver

import "context"

// A Log is the writing end of a Merkle log whose tiles appear in the public
// folder. Only one Log is open on a folder at a time, across all processes.
type Log interface {
	// Append adds entries of at most 65,535 bytes, in order, and returns once
	// they are durable. It is not safe to repeat: after an error or a crash any
	// of the entries may be in the log, and only reading the log tells which.
	Append(ctx context.Context, entries ...[]byte) error

	// Checkpoint returns a signed checkpoint that covers every durable entry,
	// those of earlier processes too. Its tiles are readable by then, and the
	// Log does not write the checkpoint file again until the next Append.
	Checkpoint(ctx context.Context) ([]byte, error)

	// Close lets another Log open the folder.
	Close() error
}
