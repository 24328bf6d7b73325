//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/publish/ownlog"
	"github.com/limelite-pki/limelite/publisher"
	"github.com/limelite-pki/limelite/witness"
)

// The roles. A client's is the name of its format.
const (
	rolePublish  = "publish"
	roleSeal     = "seal"
	roleWitness  = "witness"
	roleCA       = "ca"
	roleAudit    = "audit"
	roleClubcard = "clubcard"
	roleCascade  = "cascade"
)

// A job is one role's work on one day, which a process of its own does.
type job struct {
	Role    string
	Dir     string
	URL     string // of the publisher's server
	Time    time.Time
	Issuer  formats.Issuer // that the CA speaks for
	Profile string         // how the names of its profiles start, if it writes any
}

// A result is what a job has to tell.
type result struct {
	PeakMiB float64 // resident
	LiveMiB float64 // the most that a collection found in use
	Note    string

	Revoked int // the publisher's count
	Rebuilt int // the filters and deltas that the auditor has rebuilt in all
}

func protection(dir string) keys.Options { return keys.Options{ConfigDir: filepath.Join(dir, "age")} }

func (j job) now() time.Time    { return j.Time }
func (j job) data() datadir.Dir { return datadir.Dir(filepath.Join(j.Dir, "publisher")) }
func (j job) state() string     { return filepath.Join(j.Dir, j.Role) }

func (j job) do(ctx context.Context) (result, error) {
	policy, text, err := datadir.ReadPolicy(j.data().PolicyPath())
	if err != nil {
		return result{}, err
	}
	switch j.Role {
	case rolePublish, roleSeal:
		return j.publish(ctx)
	case roleWitness:
		return j.witness(ctx, policy)
	case roleCA:
		return j.cosign(ctx, policy)
	case roleAudit:
		return j.audit(ctx, policy)
	}
	db, err := client.Update(ctx, j.state(), client.Options{Policy: text, Source: j.URL, Format: j.Role, Now: j.now})
	if err != nil {
		return result{}, err
	}
	return result{Note: fmt.Sprintf("downloaded %d bytes", db.Info().Downloaded)}, nil
}

func (j job) publish(ctx context.Context) (r result, err error) {
	signer, err := ownlog.Signer(j.data(), protection(j.Dir))
	if err != nil {
		return r, err
	}
	p, err := publisher.Open(ctx, string(j.data()), publisher.Options{Signer: signer, Now: j.now})
	if err != nil {
		return r, err
	}
	defer func() { err = errors.Join(err, p.Close()) }()
	if j.Role == roleSeal {
		_, err := p.Seal(ctx, 10*time.Minute)
		return r, err
	}
	report, err := p.Propose(ctx, publisher.Request{})
	if err != nil {
		return r, err
	}
	if l := report.Logs; len(report.Warnings)+len(report.Skipped) > 0 || len(l) != 1 || l[0].Backlog != 0 || l[0].Error != "" {
		return r, fmt.Errorf("not all was read: %.500v", fmt.Sprint(l, report.Skipped, report.Warnings))
	}
	crls := 0
	for _, is := range report.Issuers {
		if r.Revoked, crls = r.Revoked+is.Revoked, crls+is.CRLs; len(is.Gaps) > 0 {
			return r, fmt.Errorf("%s has a gap: %s", is.Name, is.Gaps[0].Detail)
		}
	}
	r.Note = fmt.Sprintf("%d CRLs", crls)
	for _, f := range report.Filters {
		r.Note += fmt.Sprintf("; %s %d bytes, delta %d", f.Format, f.Size, f.Delta)
	}
	return r, nil
}

// witness serves on the listener that it inherits, until its input ends.
func (j job) witness(ctx context.Context, policy *formats.Policy) (r result, err error) {
	key, err := keys.Read(filepath.Join(j.state(), "key"), protection(j.Dir))
	if err != nil {
		return r, err
	}
	signer, err := key.NoteSigner()
	if err != nil {
		return r, err
	}
	w, err := witness.Open(witness.Config{Policy: policy, Sources: map[string]string{origin: j.URL}, Signer: signer, Key: key.BLS, StateDir: j.state(), Now: j.now})
	if err != nil {
		return r, err
	}
	defer w.Close()
	listener, err := net.FileListener(os.NewFile(3, "listener"))
	if err != nil {
		return r, err
	}
	server := &http.Server{Handler: w, ReadHeaderTimeout: time.Minute}
	go func() { _ = server.Serve(listener) }()
	ctx, stop := context.WithCancel(ctx)
	go func() {
		defer stop()
		_, _ = io.Copy(io.Discard, os.Stdin)
	}()
	w.Run(ctx, time.Minute)
	size, err := folderSize(j.state())
	return result{Note: fmt.Sprintf("keeps %d bytes", size)}, errors.Join(err, server.Close())
}

func (j job) cosign(ctx context.Context, policy *formats.Policy) (r result, err error) {
	key, err := keys.Read(filepath.Join(j.state(), "key"), protection(j.Dir))
	if err != nil {
		return r, err
	}
	var log strings.Builder
	ca := cosign.CA{Issuers: []formats.Issuer{j.Issuer}, Paths: []string{filepath.Join(j.Dir, recordsFolder)}, ListIssuer: j.Issuer}
	ca.Logger = slog.New(slog.NewTextHandler(&log, nil))
	c, err := cosign.New(cosign.Config{Policy: policy, Key: key.BLS, Check: ca.Check, StateDir: j.state(), Source: j.URL, Now: j.now})
	if err != nil {
		return r, err
	}
	polled, err := c.Poll(ctx)
	if err == nil && polled.Outcome != cosign.Signed {
		err = errors.New("the CA did not sign: " + polled.Detail)
	}
	_, r.Note, _ = strings.Cut(strings.TrimSpace(log.String()), "issuers=1 ")
	return r, err
}

// audit goes on from its state. It reads the public folder in place, and so copies no shard.
func (j job) audit(ctx context.Context, policy *formats.Policy) (result, error) {
	report, err := auditor.Audit(ctx, auditor.Options{Policy: policy, Sources: []string{j.data().Public()}, StateDir: j.state(), Now: j.now})
	if err != nil {
		return result{}, err
	}
	if len(report.Findings)+len(report.Inconclusive) > 0 {
		return result{}, fmt.Errorf("the audit is not clean: %v %v", report.Findings, report.Inconclusive)
	}
	return result{Rebuilt: report.Rebuilt, Note: fmt.Sprintf("clean; read %d bytes", report.Downloaded)}, nil
}
