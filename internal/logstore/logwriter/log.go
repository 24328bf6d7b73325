// Package logwriter writes a public folder: the log as c2sp.org/tlog-tiles, its
// checkpoint, the blobs under their digests, and the bundles. It keeps the log in
// Tessera, and package trilog in Trillian.
package logwriter

import (
	"context"
	"errors"
)

// ErrConflict is the error of an Append that another writer has overtaken.
var ErrConflict = errors.New("another publisher has added to the log")

// A Log is the writing end of a Merkle log whose tiles appear in the public
// folder. Only one Log is open on a folder at a time, across all processes.
// Where the log is kept in a database, other folders may write to it too.
type Log interface {
	// Append adds entries of 1 to 65,535 bytes to a log of the given size,
	// and returns once they are durable, the first at index size and the rest
	// after it. If the log has another size, or another writer takes one of
	// those indexes, the error is ErrConflict. So a caller that gives the size
	// at which it read the log cannot contradict what it has not read.
	//
	// After an error or a crash any of the entries may be in the log, each at
	// its own index, and only reading the log tells which. An entry that must
	// not be there without the others therefore needs an Append of its own.
	Append(ctx context.Context, size int64, entries ...[]byte) error

	// Checkpoint returns a signed checkpoint that covers every durable entry,
	// those of other writers too. Its tiles are readable by then, and the Log
	// does not write the checkpoint file again until the log has grown.
	Checkpoint(ctx context.Context) ([]byte, error)

	// Close lets another Log open the folder.
	Close() error
}
