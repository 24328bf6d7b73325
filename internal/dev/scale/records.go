//go:build linux

package main

import (
	"bufio"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/limelite-pki/limelite/internal/demo/simpki"
)

// recordsFolder has the co-signing CA's own records.
const recordsFolder = "records"

// writeRecords lists the CA's unexpired certificates in the form of Mozilla's
// known/ folder, which takes half the disk of an index.txt, and the revoked ones
// in an index.txt as well.
func (w *world) writeRecords() error {
	is, now := w.ownCA, w.Now()
	var revoked simpki.CA
	for crl := range is.crls {
		for c := range is.revoked(crl, now.Unix()) {
			revoked.Issued = append(revoked.Issued, c.record(now.Unix()))
		}
	}
	index, err := w.Write(filepath.Join(recordsFolder, "index.txt"), revoked.Index())
	if err != nil {
		return err
	}
	known := filepath.Join(filepath.Dir(index), base64.URLEncoding.EncodeToString(is.Issuer[:]))
	return errors.Join(is.writeKnown(known, now.Unix()), os.Chtimes(known, now, now), os.Chtimes(index, now, now))
}

func (is *issuer) writeKnown(path string, now int64) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	out := bufio.NewWriterSize(f, 1<<20)
	var serial, line []byte
	for _, s := range is.streams {
		var bucket int64
		for n, end := s.unexpired(now); n < end; n++ {
			c := certificate{s, n}
			if line = line[:0]; c.expiry() >= bucket+hour {
				bucket = c.expiry() / hour * hour
				line = fmt.Appendf(line, "@%016x\n", bucket)
			}
			serial = c.appendSerial(serial[:0])
			line = append(hex.AppendEncode(line, serial), '\n')
			_, _ = out.Write(line) // Flush has the error
		}
	}
	return errors.Join(out.Flush(), f.Close())
}
