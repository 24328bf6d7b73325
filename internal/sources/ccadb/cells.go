package ccadb

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
)

var (
	errNotArray = errors.New("is not a JSON array of strings")
	errNotURL   = errors.New("has something that is not one http or https URL")
)

// parseFull reads one URL or an array of them. With an error it returns those
// that it could read.
func parseFull(cell string) ([]string, error) {
	switch {
	case cell == "" || strings.HasPrefix(cell, "["):
		return parseArray(cell)
	case isURL(cell):
		return []string{cell}, nil
	}
	return pickURLs(cell), errNotURL
}

// parseArray reads a JSON array of URLs. With an error it returns those that it
// could read.
func parseArray(cell string) (urls []string, err error) {
	if cell == "" {
		return nil, nil
	}
	var elements []string
	if !strings.HasPrefix(cell, "[") || json.Unmarshal([]byte(cell), &elements) != nil {
		return pickURLs(cell), errNotArray
	}
	// This is how a CA says that it has issued nothing yet.
	if slices.Equal(elements, []string{""}) {
		return nil, nil
	}
	for _, e := range elements {
		if e = strings.TrimSpace(e); isURL(e) {
			urls = append(urls, e)
		} else {
			urls, err = append(urls, pickURLs(e)...), errNotURL
		}
	}
	return urls, err
}

// isURL refuses two URLs run together, and one in a code page, whose bytes on
// the wire would be a guess.
func isURL(s string) bool {
	return fetch.Host(s) != "" && strings.Count(s, "://") == 1 && !strings.ContainsRune(s, utf8.RuneError)
}

// pickURLs returns the words of malformed text that are URLs.
func pickURLs(s string) []string {
	words := strings.FieldsFunc(strings.ReplaceAll(s, `\/`, "/"), func(r rune) bool {
		return unicode.IsSpace(r) || strings.ContainsRune(`"'“”[],;|`, r)
	})
	return slices.DeleteFunc(words, func(w string) bool { return !isURL(w) })
}

// pickFingerprints returns the words of malformed text that are fingerprints.
func pickFingerprints(s string) (fingerprints []formats.Digest) {
	s = strings.ToLower(strings.ReplaceAll(s, ":", ""))
	for word := range strings.FieldsFuncSeq(s, func(r rune) bool { return alphanumeric(r) < 0 }) {
		if d, err := formats.ParseDigest(word); err == nil {
			fingerprints = append(fingerprints, d)
		}
	}
	return fingerprints
}
