package files

import (
	"path/filepath"
	"slices"
	"strings"
)

// When the content cannot say whether certificates were lost, the name does.

// namedAsInput reports whether path is named like certificates or a list.
func namedAsInput(path string) bool {
	name := plainName(path)
	if _, ok := issuerInName(path); ok || name == "index.txt" {
		return true
	}
	switch filepath.Ext(name) {
	case ".pem", ".crt", ".cer", ".cert", ".der", ".p7b", ".p7c", ".csv", ".tsv":
		return !namedHarmless(path)
	}
	return false
}

// namedHarmless reports whether path is named like a CRL, a key or a request.
func namedHarmless(path string) bool {
	name := strings.TrimSuffix(strings.TrimSuffix(plainName(path), ".pem"), ".der")
	switch filepath.Ext("." + name) {
	case ".crl", ".key", ".csr", ".req", ".p12", ".pfx":
		return true
	}
	return false
}

// namedAsProse reports whether path is named like text for people, whose
// examples are often cut short on purpose.
func namedAsProse(path string) bool {
	stem, _, _ := strings.Cut(plainName(path), ".")
	return slices.Contains([]string{"readme", "license", "copying", "changelog"}, stem) && !namedAsInput(path)
}

func plainName(path string) string {
	return strings.TrimSuffix(strings.ToLower(filepath.Base(path)), ".gz")
}
