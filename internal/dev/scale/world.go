//go:build linux

package main

import (
	"bytes"
	"context"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/publish/policyfile"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
)

const origin = "scale.example"

// A world is all that the measured roles talk to: the CAs' servers, a CT log
// and the publisher's server.
type world struct {
	*stage.Stage
	issuers []*issuer
	ownCA   *issuer // the one that co-signs
	log     *ctLog
	outside *httptest.Server
	witness *net.TCPListener // which each day's witness process takes over
}

func newWorld(ctx context.Context, dir string, o options) (w *world, err error) {
	w = &world{issuers: newModel(o.certificates, o.issuers)}
	w.ownCA = w.issuers[o.ca]
	if w.log, err = newCTLog(w.issuers); err != nil {
		return nil, err
	}
	if w.Stage, err = stage.New(ctx, dir, origin, timeOf(cutover)); err != nil {
		return nil, err
	}
	if w.witness, err = net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}); err != nil {
		w.Stage.Close()
		return nil, err
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /crl/{issuer}/{crl}", w.serveCRL)
	mux.HandleFunc("GET /ct/checkpoint", w.log.serveCheckpoint)
	mux.HandleFunc("GET /ct/tile/{path...}", w.log.serveTile)
	w.outside = httptest.NewServer(mux)
	return w, nil
}

func (w *world) Close() {
	w.outside.Close()
	w.Stage.Close()
	_ = w.witness.Close()
}

// configure writes the publisher's config and what that names, and enrols the cosigners.
func (w *world) configure(ctx context.Context) error {
	report, err := w.ccadb()
	if err != nil {
		return err
	}
	config := fmt.Appendf(nil, `version = 1
origin = %q
ccadb = ["ccadb.csv"]
deadline = "24h"
[fetch]
rate = 1000000
[ct]
log_list = "logs.json"
`, origin)
	if err := errors.Join(
		os.WriteFile(w.Data.ConfigPath(), config, 0o644), os.WriteFile(w.Data.Resolve("ccadb.csv"), report, 0o644),
		os.WriteFile(w.Data.Resolve("logs.json"), cttest.List(w.log.describe(w.outside.URL+"/ct/")), 0o644),
	); err != nil {
		return err
	}
	for _, role := range []formats.Role{formats.RoleWitness, formats.RoleCA} {
		card, err := keys.Keygen(filepath.Join(w.Dir, string(role), "key"), string(role)+".example", role, protection(w.Dir))
		if err != nil {
			return err
		}
		if role == formats.RoleWitness {
			card.URL = "http://" + w.witness.Addr().String()
		} else {
			card.Issuers = []formats.Issuer{w.ownCA.Issuer}
		}
		if _, err := policyfile.Enrol(ctx, w.Data, card, 1); err != nil {
			return err
		}
	}
	return nil
}

func (w *world) crlURL(is *issuer, crl int64) string {
	return fmt.Sprintf("%s/crl/%d/%d", w.outside.URL, is.index, crl)
}

func (w *world) ccadb() ([]byte, error) {
	rows := [][]string{{"SHA_256_Fingerprint", "X.509_Certificate_PEM", "Full_CRL_Issued_By_This_CA", "JSON_Array_of_Partitioned_CRLs"}}
	for _, is := range w.issuers {
		row := []string{strings.ToUpper(formats.Sum(is.Self.DER).String()), string(simpki.PEM(is.Self)), w.crlURL(is, 0), ""}
		if is.crls > 1 {
			var urls []string
			for crl := range is.crls {
				urls = append(urls, w.crlURL(is, crl))
			}
			array, err := json.Marshal(urls)
			if err != nil {
				return nil, err
			}
			row[2], row[3] = "", string(array)
		}
		rows = append(rows, row)
	}
	var out bytes.Buffer
	err := csv.NewWriter(&out).WriteAll(rows)
	return out.Bytes(), err
}

func (w *world) serveCRL(rw http.ResponseWriter, r *http.Request) {
	index, err1 := strconv.ParseUint(r.PathValue("issuer"), 10, 31)
	crl, err2 := strconv.ParseUint(r.PathValue("crl"), 10, 31)
	if err1 != nil || err2 != nil || int(index) >= len(w.issuers) {
		http.NotFound(rw, r)
		return
	}
	data := w.signCRL(w.issuers[index], int64(crl), w.Now().Unix())
	rw.Header().Set("Content-Length", strconv.Itoa(len(data)))
	_, _ = rw.Write(data)
}

// signCRL returns a CRL as of a time. An entry leaves it when its certificate expires.
func (w *world) signCRL(is *issuer, crl, t int64) []byte {
	point := ""
	if is.crls > 1 {
		point = w.crlURL(is, crl)
	}
	var entries []*simpki.Certificate
	for c := range is.revoked(crl, t) {
		entries = append(entries, c.record(t))
	}
	return is.Shard(point, entries, timeOf(t), 7*simpki.Day)
}

// advance lets a day pass, and brings the CT log and the co-signing CA's records up to date.
func (w *world) advance() error {
	now := w.Now().Unix() + day
	w.SetTime(timeOf(now))
	return errors.Join(w.writeRecords(), w.log.grow(w.issuers, now))
}

// count returns how many certificates are unexpired now, and how many of those are revoked.
func (w *world) count() (unexpired, revoked int64) {
	for _, is := range w.issuers {
		n, r := is.count(w.Now().Unix())
		unexpired, revoked = unexpired+n, revoked+r
	}
	return unexpired, revoked
}
