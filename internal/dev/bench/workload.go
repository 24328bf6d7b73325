package main

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/tools/crlitedir"
)

// The size targets hold for the generator's output at this many
// certificates, which has this many revocations.
const (
	referenceCertificates = 30_000_000
	referenceRevoked      = 130_865
)

// A workload is a folder in the layout of Mozilla's builder.
type workload struct {
	dir                   string
	certificates, revoked int
}

func (w workload) path(name string) string { return filepath.Join(w.dir, name) }

// openWorkload takes the counts from the generator's issuers.csv, whose columns
// are issuer, certs, revoked and new.
func openWorkload(dir string) (workload, error) {
	w := workload{dir: dir}
	path := w.path("issuers.csv")
	data, err := os.ReadFile(path)
	if err != nil {
		return workload{}, err
	}
	records, err := csv.NewReader(bytes.NewReader(data)).ReadAll()
	if err != nil || len(records) < 2 || len(records[0]) < 3 {
		return workload{}, fmt.Errorf("%s is not a table of issuers", path)
	}
	for _, record := range records[1:] {
		certificates, err1 := strconv.Atoi(record[1])
		revoked, err2 := strconv.Atoi(record[2])
		if err := errors.Join(err1, err2); err != nil {
			return workload{}, fmt.Errorf("%s: %w", path, err)
		}
		w.certificates, w.revoked = w.certificates+certificates, w.revoked+revoked
	}
	return w, nil
}

// underOneIssuer writes a copy of w in which one issuer has every serial.
func (w workload) underOneIssuer(dir string) (workload, error) {
	one := workload{dir, w.certificates, w.revoked}
	name := crlitedir.FileName(filter.Issuer{})
	for _, folder := range []string{"known", "revoked"} {
		entries, err := os.ReadDir(w.path(folder))
		if err != nil {
			return workload{}, err
		}
		if err := os.MkdirAll(one.path(folder), 0o755); err != nil {
			return workload{}, err
		}
		for _, e := range entries {
			if err := appendFile(filepath.Join(dir, folder, name), filepath.Join(w.dir, folder, e.Name())); err != nil {
				return workload{}, err
			}
		}
	}
	return one, appendFile(one.path("ct-logs.json"), w.path("ct-logs.json"))
}

func appendFile(to, from string) error {
	src, err := os.Open(from)
	if err != nil {
		return err
	}
	defer func() { _ = src.Close() }()
	dst, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	_, err = io.Copy(dst, src)
	return errors.Join(err, dst.Close())
}

// writeNumbered writes w with serials that count up, dealt to some issuers. The
// generator cannot revoke as large a share as the paper's case needs.
func (w workload) writeNumbered() error {
	const issuers = 100
	err := errors.Join(os.MkdirAll(w.path("known"), 0o755), os.MkdirAll(w.path("revoked"), 0o755))
	var known, revoked []byte
	for i := 0; i < issuers && err == nil; i++ {
		known, revoked = known[:0], revoked[:0]
		for n := i; n < w.certificates; n += issuers {
			start := len(known)
			known = fmt.Appendf(known, "01%014x\n", n)
			if n < w.revoked {
				revoked = append(append(revoked, "00"...), known[start:]...)
			}
		}
		name := crlitedir.FileName(filter.Issuer{byte(i)})
		err = errors.Join(
			os.WriteFile(filepath.Join(w.dir, "known", name), known, 0o644),
			os.WriteFile(filepath.Join(w.dir, "revoked", name), revoked, 0o644))
	}
	return errors.Join(err, os.WriteFile(w.path("ct-logs.json"), []byte("[]\n"), 0o644))
}
