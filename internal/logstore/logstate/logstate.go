// Package logstate knows what Tessera's POSIX driver keeps in a public folder
// beside the log, and what it leaves there when it is interrupted. The same folder
// holds the lock of every writer, and the [Mark] of a log that is in Trillian.
//
// For each batch the driver writes the entry bundles in order, then the hash
// tiles, and last its state. It writes each file under the final name followed
// by a random number, and renames it.
package logstate

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"sync"

	"github.com/transparency-dev/tessera/api"
	"github.com/transparency-dev/tessera/api/layout"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
)

// Dir is the driver's own folder within the public one.
const Dir = ".state"

// driverVersion is that of the state which this package reads and writes.
const driverVersion = 1

// LockPath is the writer's lock within the public folder.
const LockPath = Dir + "/writer.lock"

// Lock keeps other writers out of the public folder dir. The driver's own locks
// belong to the process, so they let two drivers in one process hand out the
// same index.
//
// It refuses a folder of a newer driver. If the last writer was killed, it clears
// away the temporary files of package durable.
func Lock(dir string) (unlock func(), err error) {
	file := filepath.Join(dir, Dir, "version")
	data, _ := os.ReadFile(file)
	if version, _ := strconv.Atoi(string(data)); version > driverVersion {
		return nil, fmt.Errorf("%s is %d: %w", file, version, formats.ErrVersion)
	}
	release, err := durable.TryLock(filepath.Join(dir, LockPath))
	if errors.Is(err, durable.ErrLocked) {
		return nil, fmt.Errorf("the log in %s is %w", dir, durable.ErrLocked)
	} else if err != nil {
		return nil, err
	}
	leave := durable.Occupy(dir, filepath.Join(Dir, "in-use"))
	return sync.OnceFunc(func() { leave(); release() }), nil
}

// Ready fails if the driver could not open its lock, over which it would panic.
func Ready(dir string) error {
	f, err := os.OpenFile(filepath.Join(dir, Dir, "treeState.lock"), os.O_CREATE|os.O_RDWR, 0o644)
	if err != nil {
		return err
	}
	return f.Close()
}

type treeState struct {
	Size int64  `json:"size"`
	Root []byte `json:"root"`
}

func path(dir string) string { return filepath.Join(dir, Dir, "treeState") }

// Read returns the tree to which the driver will append.
func Read(dir string) (tlog.Tree, error) {
	data, err := os.ReadFile(path(dir))
	if err != nil {
		return tlog.Tree{}, err
	}
	var s treeState
	if json.Unmarshal(data, &s) != nil || s.Size < 0 || len(s.Root) != tlog.HashSize {
		return tlog.Tree{}, fmt.Errorf("%s is damaged", path(dir))
	}
	return tlog.Tree{N: s.Size, Hash: tlog.Hash(s.Root)}, nil
}

// Write makes the driver go on from a tree whose tiles are in dir.
func Write(dir string, t tlog.Tree) error {
	data, err := json.Marshal(treeState{t.N, t.Hash[:]})
	if err != nil {
		return err
	}
	return durable.Write(path(dir), data, 0o644)
}

// Unfinished returns the entries that the bundles in dir hold beyond a log of
// the given size. A reader may have fetched them, and a cache may keep them for
// ever, so no other entries may take their places.
func Unfinished(dir string, size int64) (entries [][]byte, err error) {
	const width = layout.EntryBundleWidth
	read := func(index, n int64) ([]byte, error) {
		return os.ReadFile(filepath.Join(dir, layout.EntriesPath(uint64(index), uint8(n%width))))
	}
	for {
		index, held := size/width, size%width
		var prefix []byte
		if held > 0 {
			if prefix, err = read(index, held); err != nil {
				return nil, err
			}
		}
		for n := int64(width); n > held; n-- {
			data, err := read(index, n)
			if errors.Is(err, fs.ErrNotExist) {
				continue
			} else if err != nil {
				return nil, err
			}
			var b api.EntryBundle
			if bytes.HasPrefix(data, prefix) && b.UnmarshalText(data) == nil && len(b.Entries) == int(n) {
				entries, size = append(entries, b.Entries[held:]...), size+n-held
				break
			}
		}
		if size < (index+1)*width {
			return entries, nil
		}
	}
}

// Sweep removes the driver's temporary files. The caller holds the lock.
func Sweep(dir string) {
	temporary := regexp.MustCompile(`^([0-9]{4,}|(treeState|version)[0-9]+)$`)
	for _, folder := range []string{"tile", Dir} {
		_ = fs.WalkDir(os.DirFS(dir), folder, func(path string, e fs.DirEntry, err error) error {
			if err == nil && !e.IsDir() && temporary.MatchString(e.Name()) {
				_ = os.Remove(filepath.Join(dir, path))
			}
			return nil
		})
	}
}
