// Package layout holds the source tree to ARCHITECTURE.md and CONTRIBUTING.md.
package layout

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"strings"
	"testing"
)

const (
	root   = "../../.."
	module = "github.com/limelite-pki/limelite/"
)

// A source is one Go file of the module.
type source struct {
	path   string // from the root
	syntax *ast.File
}

func (s source) isTest() bool { return strings.HasSuffix(s.path, "_test.go") }

func (s source) isProduct() bool {
	return !s.isTest() && !within(s.path, "internal/testing") && !within(s.path, "internal/dev")
}

// within reports whether path is folder, or is under it.
func within(path, folder string) bool { return strings.HasPrefix(path+"/", folder+"/") }

// sources parses the module's files for every system and build tag.
func sources(t *testing.T) (all []source) {
	t.Helper()
	repository := os.DirFS(root)
	err := fs.WalkDir(repository, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path == "." {
			return err
		}
		if entry.IsDir() {
			_, err := fs.Stat(repository, path+"/go.mod")
			if otherModule := err == nil; otherModule || entry.Name() == "testdata" || entry.Name()[0] == '.' {
				return fs.SkipDir
			}
			return nil
		}
		if !strings.HasSuffix(path, ".go") {
			return nil
		}
		syntax, err := parser.ParseFile(token.NewFileSet(), root+"/"+path, nil, parser.SkipObjectResolution)
		all = append(all, source{path, syntax})
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return all
}
