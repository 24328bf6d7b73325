package logwriter

import (
	"bytes"
	"os"
	"path/filepath"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logread/public"
)

// A Store writes the files of a public folder that are not tiles. Each method
// is atomic for readers, durable when it returns, and safe to repeat.
type Store struct{ Dir string }

// PutBlob stores data under its digest. It mends a damaged copy.
func (s Store) PutBlob(data []byte) error { return s.put(public.BlobPath(formats.Sum(data)), data) }

// PutCheckpoint replaces the log's checkpoint with the same one, cosigned.
func (s Store) PutCheckpoint(cosigned []byte) error { return s.put(public.CheckpointPath, cosigned) }

// PutBundle stores a bundle under its number, and then as the latest.
func (s Store) PutBundle(b *formats.Bundle) error {
	data := b.Marshal()
	if err := s.put(public.BundlePath(b.Release.Number), data); err != nil {
		return err
	}
	return s.put(public.LatestBundlePath, data)
}

func (s Store) put(path string, data []byte) error {
	name := public.Folder(s.Dir).Where(path)
	if old, err := os.ReadFile(name); err == nil && bytes.Equal(old, data) {
		return durable.SyncDir(filepath.Dir(name))
	}
	return durable.Write(name, data, 0o644)
}
