package files

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

var errDataFolder = errors.New("a Limelite data folder, which is not searched: name the files or folders in it that hold inputs")

// A walker lists files, and follows symlinks to each folder once.
type walker struct {
	found   []*file
	files   map[string]*file // by real path
	folders map[string]bool  // by real path
	root    string
}

func walk(ctx context.Context, paths []string) ([]*file, error) {
	w := &walker{files: map[string]*file{}, folders: map[string]bool{}}
	for _, path := range paths {
		if err := w.argument(ctx, path); err != nil {
			return nil, Skip{Path: path, Err: inert{withoutPath(err)}}.asError()
		}
	}
	return w.found, ctx.Err()
}

func (w *walker) argument(ctx context.Context, path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if info.IsDir() {
		if w.root, err = realPath(path); err != nil {
			return err
		}
		return w.folder(ctx, path, w.root)
	}
	dir, name := filepath.Split(path)
	if dir, err = realPath(dir + "."); err != nil {
		return err
	}
	w.root = ""
	f := w.add(path, filepath.Join(dir, name))
	f.named, f.skipped = true, nil // a pipe that a folder skipped is read after all
	return nil
}

func (w *walker) add(path, resolved string) *file {
	f := w.files[resolved]
	if f == nil {
		f = &file{path: path, real: resolved, root: w.root}
		w.files[resolved] = f
		w.found = append(w.found, f)
	}
	return f
}

func (w *walker) skip(path, resolved string, err error, damaged bool) {
	if w.files[resolved] == nil {
		w.add(path, resolved).skip(err, damaged)
	}
}

func (w *walker) folder(ctx context.Context, path, resolved string) error {
	if w.folders[resolved] || ctx.Err() != nil {
		return nil //nolint:nilerr // walk reports the cancellation
	}
	entries, err := os.ReadDir(path)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() == "limelite.toml" }) {
		return errDataFolder
	}
	w.folders[resolved] = true
	// Join would clean "link/..", which changes where it leads.
	prefix := path
	if !os.IsPathSeparator(path[len(path)-1]) {
		prefix += string(filepath.Separator)
	}
	for _, e := range entries {
		switch e.Name() {
		case ".git", ".hg", ".svn", ".bzr", ".jj":
		case "index.txt.attr", "index.txt.attr.old": // a setting that openssl ca writes by itself
		default:
			w.entry(ctx, prefix+e.Name(), filepath.Join(resolved, e.Name()), e.Type())
		}
	}
	return nil
}

func (w *walker) entry(ctx context.Context, path, resolved string, mode fs.FileMode) {
	target := resolved
	if mode&(fs.ModeSymlink|fs.ModeIrregular) != 0 { // a Windows junction is irregular
		info, err := os.Stat(path)
		if err == nil && info.IsDir() {
			target, err = realPath(path)
		}
		if err != nil {
			w.skip(path, resolved, fmt.Errorf("a symlink that leads nowhere: %w", withoutPath(err)), !namedHarmless(path))
			return
		}
		mode = info.Mode()
	}
	switch {
	case mode.IsRegular():
		w.add(path, resolved)
	case !mode.IsDir():
		w.skip(path, resolved, errNotRegular, namedAsInput(path))
	case target != w.root && within(w.root, target):
		w.skip(path, resolved, errors.New("a symlink to a folder above the one named, which is not followed"), false)
	default:
		if err := w.folder(ctx, path, target); err != nil {
			w.skip(path, resolved, withoutPath(err), !errors.Is(err, errDataFolder))
		}
	}
}

// realPath returns the absolute path, free of symlinks, of what path names.
func realPath(path string) (string, error) {
	path, err := filepath.EvalSymlinks(path)
	if err != nil || filepath.IsAbs(path) {
		return path, err
	}
	wd, err := os.Getwd()
	if err == nil {
		wd, err = filepath.EvalSymlinks(wd)
	}
	return filepath.Join(wd, path), err
}

// within reports whether path is dir or lies below it. Both must be clean.
func within(path, dir string) bool {
	const sep = string(filepath.Separator)
	return dir != "" && strings.HasPrefix(path+sep, strings.TrimSuffix(dir, sep)+sep)
}
