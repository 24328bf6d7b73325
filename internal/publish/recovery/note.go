package recovery

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/logread/verify"
)

// A Note is a file outside a data folder that holds the last checkpoint signed
// there, and so outlives a restore. It may lag, but it is never ahead of a
// folder that has lost nothing. Its sections are:
//
//	folder        the path of the public folder, for whoever finds the file
//	checkpoint
//
// The zero Note keeps nothing.
type Note struct{ path, folder string }

// NoteIn returns the note in dir, which may be empty, for the log of that origin
// in the public folder. A folder that is moved or copied starts without one.
func NoteIn(dir, folder, origin string) Note {
	folder, err := filepath.Abs(folder)
	if dir == "" || err != nil {
		return Note{}
	}
	// The public folder itself may be lost.
	if parent, err := filepath.EvalSymlinks(filepath.Dir(folder)); err == nil {
		folder = filepath.Join(parent, filepath.Base(folder))
	}
	return Note{filepath.Join(dir, formats.Sum([]byte(origin+"\n"+folder)).String()), folder}
}

// Write notes a checkpoint that the folder has on disk.
func (n Note) Write(checkpoint []byte) error {
	if n.path == "" {
		return nil
	}
	w := envelope.NewWriter("log-note")
	w.Add("folder", []byte(n.folder))
	w.Add("checkpoint", checkpoint)
	return durable.Write(n.path, w.Finish(), 0o644)
}

func (n Note) read() ([]byte, error) {
	if n.path == "" {
		return nil, fs.ErrNotExist
	}
	data, err := durable.Read(n.path)
	if err != nil {
		return nil, err
	}
	r := envelope.NewReader("log-note", data)
	r.Next("folder")
	checkpoint := r.Next("checkpoint")
	if err := r.Close(); err != nil {
		return nil, fmt.Errorf("%s: %w", n.path, err)
	}
	return checkpoint, nil
}

// Introduce gives the folder a note of c, unless it has one. It is for a folder
// that is known to be up to date without the witnesses.
func (f *Folder) Introduce(c *verify.Checkpoint) error {
	if noted, err := f.noted(); err != nil || noted != nil {
		return err
	}
	return f.Note.Write(c.LogSigned())
}

// checkNote compares ours with the note, and reports whether the folder has one.
func (f *Folder) checkNote(ctx context.Context, ours *verify.Checkpoint, vouched bool) (bool, error) {
	data, err := f.noteData()
	if err != nil {
		return false, err
	}
	if c, err := f.open(data); err == nil {
		return true, f.within(ctx, ours, c, "the note "+f.Note.path)
	}
	// One under another key is of an earlier log in the same place, or of this one
	// before or after a rotation.
	if c, err := verify.ReadCheckpoint(data); err == nil && !vouched && f.within(ctx, ours, c, "") != nil {
		return false, fmt.Errorf("%w: the folder lacks the checkpoint in the note %s, whose key is not in its policy: "+
			"restore the key and the policy from after the last rotation, or if that was another log, run limelite recover --vouch", ErrUnsure, f.Note.path)
	}
	return false, nil
}

// noted returns the checkpoint in the note, if there is one that the policy accepts.
func (f *Folder) noted() (*verify.Checkpoint, error) {
	data, err := f.noteData()
	c, _ := f.open(data)
	return c, err
}

// noteData returns nil for a note that is missing or damaged.
func (f *Folder) noteData() ([]byte, error) {
	data, err := f.Note.read()
	if errors.Is(err, formats.ErrVersion) {
		return nil, err
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		f.Logger.Warn("could not read the note of the log's last checkpoint", "error", err)
	}
	return data, nil
}
