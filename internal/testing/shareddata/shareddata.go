// Package shareddata finds, for tests, the real-world data that lies beside the
// repository in ../shared/data.
package shareddata

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// Path returns the path of a file or folder in the shared data. Without the
// data it skips the test, or fails it when CI=true.
func Path(t testing.TB, elem ...string) string {
	t.Helper()
	root, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for !exists(filepath.Join(root, "go.mod")) && root != filepath.Dir(root) {
		root = filepath.Dir(root)
	}
	data := filepath.Join(root, "..", "shared", "data")
	if !exists(data) {
		if os.Getenv("CI") == "true" {
			t.Fatalf("%s is missing, and CI=true needs it", data)
		}
		t.Skipf("%s is missing: skipping the test on real data", data)
	}
	return filepath.Join(append([]string{data}, elem...)...)
}

// Read returns the content of a file in the shared data.
func Read(t testing.TB, elem ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(Path(t, elem...))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// Table returns the rows of a tab-separated file, keyed by its header line.
func Table(t testing.TB, elem ...string) []map[string]string {
	t.Helper()
	lines := strings.Split(strings.TrimRight(string(Read(t, elem...)), "\n"), "\n")
	header := strings.Split(strings.TrimPrefix(lines[0], "#"), "\t")
	var rows []map[string]string
	for _, line := range lines[1:] {
		row := map[string]string{}
		for i, cell := range strings.SplitN(line, "\t", len(header)) {
			row[header[i]] = cell
		}
		rows = append(rows, row)
	}
	if len(rows) == 0 {
		t.Fatalf("%s has no rows", filepath.Join(elem...))
	}
	return rows
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
