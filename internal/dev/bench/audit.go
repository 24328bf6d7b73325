package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/tools/crlitedir"
)

const maxAuditUnits = 1.0

// auditRows logs the workload as one release with a clubcard, and times a whole
// run of limelite audit on it. That reads the log, judges a signed CRL for each
// issuer, and checks each shard's digest every time it is read.
func auditRows(ctx context.Context, b *bench) ([]row, error) {
	s, err := stage.New(ctx, filepath.Join(b.dir, "log"), "bench.example", time.Now())
	if err != nil {
		return nil, err
	}
	defer s.Close()
	u, err := crlitedir.Open(ctx, b.workload.path("known"), b.workload.path("revoked"), crlitedir.Options{})
	if err != nil {
		return nil, err
	}
	s.Formats = []filter.Format{clubcard.Format{}}
	_, err = s.Forge(ctx, stage.Forgery{Inputs: func(in *derive.Inputs, blobs *blob.Staged) error {
		for _, block := range u.Blocks {
			m, err := manifestOf(ctx, block, blobs, s.Now())
			if err != nil {
				return err
			}
			in.ByIssuer[m.Issuer] = m
		}
		return nil
	}})
	if err != nil {
		return nil, err
	}
	c, err := b.timed(ctx, b.limelite, "audit", "--policy", s.Data.PolicyPath(), s.Data.Public())
	return []row{
		atMost("audit of a clubcard from logged shards, units a certificate", "%.2f", b.units(c.cpu), maxAuditUnits),
		wallRow("audit, wall / CPU", c),
	}, errors.Join(err, os.RemoveAll(s.Dir))
}

// manifestOf gives a block's serials to a new CA, which declares them complete.
func manifestOf(ctx context.Context, block filter.Block, blobs *blob.Staged, now time.Time) (*formats.Manifest, error) {
	issued, expires := now.Add(-30*simpki.Day), now.Add(60*simpki.Day)
	ca := simpki.NewCA(block.Issuer.String()[:16], nil, now)
	for serial := range block.Revoked.All() {
		ca.Issued = append(ca.Issued, &simpki.Certificate{Serial: formats.Serial(serial), NotAfter: expires, RevokedAt: issued})
	}
	m := &formats.Manifest{
		Issuer: ca.Issuer, Declared: now,
		Certificates: []formats.Ref{blobs.Put(ca.Self.DER)}, CRLs: []formats.Ref{blobs.Put(ca.CRL(now, simpki.Day))},
	}
	var entries []formats.ShardEntry
	for _, part := range block.Parts {
		err := part(ctx, func(serials filter.Serials) error {
			for serial := range serials.All() {
				entries = append(entries, formats.ShardEntry{Serial: formats.Serial(serial), Expiry: expires.Unix()})
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	for chunk := range slices.Chunk(entries, formats.MaxShardEntries) {
		data, err := formats.MarshalShard(ca.Issuer, chunk)
		if err != nil {
			return nil, err
		}
		m.Shards = append(m.Shards, formats.ShardRef{
			Ref: blobs.Put(data), Count: uint64(len(chunk)), Dating: formats.DatedByNotBefore, Seen: now, First: issued, Last: issued, Expires: expires,
		})
	}
	return m, nil
}
