package layout

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

var (
	layerRow = regexp.MustCompile(`(?m)^\| (\d+) \| ([^|]+) \|`)
	codeSpan = regexp.MustCompile("`([^`]+)`")
)

// layers gives the layer of each folder in the table of ARCHITECTURE.md.
type layers map[string]int

func readLayers(t *testing.T) layers {
	t.Helper()
	page, err := fs.ReadFile(os.DirFS(root), "ARCHITECTURE.md")
	if err != nil {
		t.Fatal(err)
	}
	table := layers{}
	for _, row := range layerRow.FindAllStringSubmatch(string(page), -1) {
		layer, _ := strconv.Atoi(row[1]) // the pattern has checked it
		for _, name := range codeSpan.FindAllStringSubmatch(row[2], -1) {
			folder := strings.TrimSuffix(name[1], "/")
			if _, twice := table[folder]; twice {
				t.Errorf("the table has %s twice", folder)
			}
			table[folder] = layer
		}
	}
	return table
}

// of returns the layer of the nearest folder around a package, or -1.
func (l layers) of(pkg string) int {
	for folder := pkg; folder != "."; folder = path.Dir(folder) {
		if layer, ok := l[folder]; ok {
			return layer
		}
	}
	return -1
}

// imports returns the packages of this module that a file imports.
func (s source) imports() (packages []string) {
	for _, spec := range s.syntax.Imports {
		if pkg, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, "\"`"), module); ours {
			packages = append(packages, pkg)
		}
	}
	return packages
}

// A test file may import any layer, so that it can use real parts.
func TestImportsFollowTheLayers(t *testing.T) {
	table := readLayers(t)
	top := table.of("internal/testing")
	for _, f := range sources(t) {
		own := table.of(path.Dir(f.path))
		if own < 0 {
			t.Errorf("%s is in no folder of the table", f.path)
		}
		if own < 0 || f.isTest() {
			continue
		}
		if f.isProduct() == (own >= top) {
			t.Errorf("%s is in layer %d, but the top layer, %d, is for all that is not product code", f.path, own, top)
		}
		for _, pkg := range f.imports() {
			if theirs := table.of(pkg); theirs > own {
				t.Errorf("%s, in layer %d, imports %s, in layer %d", f.path, own, pkg, theirs)
			}
		}
	}
}

func TestEachFolderOfTheTableHasCode(t *testing.T) {
	all := sources(t)
	for folder := range readLayers(t) {
		if !slices.ContainsFunc(all, func(f source) bool { return within(f.path, folder) }) {
			t.Errorf("the table has %s, which holds no Go file", folder)
		}
	}
}

// What the two share is in lower layers, so an audit never takes the publisher's word.
func TestPublisherAndAuditorAreApart(t *testing.T) {
	for role, other := range map[string]string{"publisher": "auditor", "auditor": "publisher"} {
		if packages, _ := linked(t, role); slices.Contains(packages, module+other) {
			t.Errorf("%s links %s", role, other)
		}
	}
}

func TestInternalHasFewFolders(t *testing.T) {
	const maxFolders = 20
	folders, err := os.ReadDir(root + "/internal")
	if err != nil {
		t.Fatal(err)
	}
	if len(folders) > maxFolders {
		t.Errorf("internal/ has %d folders, want at most %d", len(folders), maxFolders)
	}
}
