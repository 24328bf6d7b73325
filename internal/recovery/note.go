package recovery

import (
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/durable"
	"github.com/limelite-pki/limelite/internal/sections"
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
	w := sections.NewWriter("log-note")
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
	r := sections.NewReader("log-note", data)
	r.Next("folder")
	checkpoint := r.Next("checkpoint")
	if err := r.Close(); err != nil {
		return nil, fmt.Errorf("%s: %w", n.path, err)
	}
	return checkpoint, nil
}
