package export

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
)

const (
	manifestName    = "manifest.json"
	manifestVersion = 1
)

// A manifest is that of upki's mirrors, with one more member, which upki ignores.
type manifest struct {
	GeneratedAt int64  `json:"generated_at"`
	Comment     string `json:"comment"`
	Files       []file `json:"files"`
	Limelite    stamp  `json:"limelite"`
}

// A stamp says what was exported, and marks the folder as an export's.
type stamp struct {
	Version int       `json:"version"`
	Format  Format    `json:"format"`
	Origin  string    `json:"origin"`
	Release uint64    `json:"release"`
	Channel string    `json:"channel"`
	Expires time.Time `json:"expires"`
}

type file struct {
	Name string         `json:"filename"`
	Size int            `json:"size"`
	Hash formats.Digest `json:"hash"`
	data []byte
}

// nameDigits of a file's digest, and its extension, fit in nameSize.
const nameDigits = 24

func nameOf(hash formats.Digest, extension string) string {
	return hash.String()[:nameDigits] + extension
}

func (e *Export) manifest(format Format) *manifest {
	m := &manifest{
		GeneratedAt: e.Time.Unix(),
		Comment:     fmt.Sprintf("release %d of %s, channel %s", e.Release, e.Origin, e.Channel),
		Limelite:    stamp{manifestVersion, format, e.Origin, e.Release, e.Channel, e.Expires},
	}
	seen := map[formats.Digest]bool{}
	for i, data := range e.clubcards {
		f := file{Size: len(data), Hash: formats.Sum(data), data: data}
		switch {
		case seen[f.Hash]:
			continue
		case i > 0:
			f.Name = nameOf(f.Hash, ".delta")
		case format == Firefox:
			f.Name = firefoxFilterName
		default:
			f.Name = nameOf(f.Hash, ".filter")
		}
		m.Files, seen[f.Hash] = append(m.Files, f), true
	}
	return m
}

func (m *manifest) lists(name string) bool {
	return slices.ContainsFunc(m.Files, func(f file) bool { return f.Name == name })
}

// replaces returns the manifest in dir, which is empty if there is none. It is an
// error if writing m there would overwrite anything but an earlier export of its kind.
func (m *manifest) replaces(dir string) (*manifest, error) {
	foreign := func(name string) error {
		return fmt.Errorf("%s was not written by limelite export: move it away, or choose another folder", filepath.Join(dir, name))
	}
	old := new(manifest)
	data, err := os.ReadFile(filepath.Join(dir, manifestName))
	if errors.Is(err, fs.ErrNotExist) {
		for _, name := range []string{indexName, firefoxFilterName, loaderName} {
			if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
				return nil, foreign(name)
			}
		}
		return old, nil
	} else if err != nil {
		return nil, err
	}
	err = json.Unmarshal(data, old)
	switch was, now := old.Limelite, m.Limelite; {
	case was.Version > manifestVersion:
		return nil, fmt.Errorf("%s is of version %d, and this program writes version %d: upgrade it", dir, was.Version, manifestVersion)
	case err != nil || was.Version != manifestVersion:
		return nil, foreign(manifestName)
	case was.Format != now.Format || was.Origin != now.Origin:
		return nil, fmt.Errorf("%s holds an export of %.200s for %.20s: choose another folder", dir, was.Origin, was.Format)
	case was.Release > now.Release:
		return nil, fmt.Errorf("%s holds release %d, and the database only release %d: run limelite update", dir, was.Release, now.Release)
	}
	return old, nil
}
