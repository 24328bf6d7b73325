//go:build linux

package main

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/radix"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
	"github.com/limelite-pki/limelite/internal/publish/assemble"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/rules"
)

// writeHistory gives the publisher the shards and the CRLs that it would have from
// running until the cutover. They go in a release with no filter, which is
// never sealed, and whose inputs the first real release carries over.
func (w *world) writeHistory(ctx context.Context) error {
	source := public.Folder(w.Data.Public())
	d := assemble.NewDraft(source, origin, rules.Newest(), timeOf(cutover))
	manifests := map[formats.Issuer]*formats.Manifest{}
	g, running := errgroup.WithContext(ctx)
	g.SetLimit(4)
	for _, is := range w.issuers {
		m := &formats.Manifest{Issuer: is.Issuer, Coverage: formats.CoverageList, Certificates: []formats.Ref{d.Blobs.Put(is.Self.DER)}}
		manifests[is.Issuer] = m
		g.Go(func() (err error) {
			if m.Shards, err = is.writeShards(running, source); err != nil {
				return err
			}
			return w.writeCRLs(is, m, source)
		})
	}
	if err := g.Wait(); err != nil {
		return err
	}
	policy, _, err := datadir.ReadPolicy(w.Data.PolicyPath())
	if err != nil {
		return err
	}
	if err := d.Judge(ctx, new(formats.Inputs), manifests); err != nil {
		return err
	}
	empty := &history.Head{Checkpoint: new(verify.Checkpoint)}
	if err := d.Build(ctx, empty, assemble.Settings{Roster: assemble.Roster(policy)}); err != nil {
		return err
	}
	log, err := logwriter.Open(ctx, w.Data.Public(), w.Signer)
	if err != nil {
		return err
	}
	return errors.Join(d.Log(ctx, log, empty, logwriter.Store{Dir: w.Data.Public()}, w.Data.Inbox(), nil), log.Close())
}

// writeCRLs adds the issuer's CRLs of the cutover to its manifest. A log of any
// age holds no older ones, since sealed releases have held those.
func (w *world) writeCRLs(is *issuer, m *formats.Manifest, folder *public.Source) error {
	for crl := range is.crls {
		ref, err := writeBlob(folder, w.signCRL(is, crl, cutover))
		if err != nil {
			return err
		}
		m.CRLs = append(m.CRLs, ref)
	}
	return nil
}

func writeBlob(folder *public.Source, data []byte) (formats.Ref, error) {
	ref := formats.RefOf(data)
	path := folder.Where(public.BlobPath(ref.Digest))
	return ref, errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, data, 0o644))
}

// shardEnd returns the certificate before which a shard that starts at first ends.
// As in a publisher's store, recent shards are narrow, and wait to be merged.
func (s *stream) shardEnd(first int64) int64 {
	const few = 2048
	issued, settled := certificate{s, first}.issued(), int64(cutover-2*day)
	end := min(s.before(issued+12*hour), s.before(cutover))
	if issued < settled {
		end = min(max(s.before(issued+7*day), first+few), s.before(settled))
	}
	return min(end, first+formats.MaxShardEntries)
}

func (is *issuer) writeShards(ctx context.Context, folder *public.Source) (refs []formats.ShardRef, err error) {
	var e shardEncoder
	for _, s := range is.streams {
		for first, total := s.before(cutover-s.life), s.before(cutover); first < total; {
			end := s.shardEnd(first)
			data, err := e.encode(s, first, end)
			if err != nil {
				return nil, err
			}
			ref, err := writeBlob(folder, data)
			if err := errors.Join(err, ctx.Err()); err != nil {
				return nil, err
			}
			last := certificate{s, end - 1}
			refs = append(refs, formats.ShardRef{
				Ref: ref, Count: uint64(end - first), Dating: formats.DatedByCT, Seen: timeOf(cutover),
				First: timeOf(certificate{s, first}.issued()), Last: timeOf(last.issued()), Expires: timeOf(last.expiry()),
			})
			first = end
		}
	}
	return refs, nil
}

// A shardEncoder reuses its memory from one shard to the next.
type shardEncoder struct {
	order   []numbered
	serials []byte
	entries []formats.ShardEntry
}

type numbered struct {
	head uint64
	n    int64
}

func (e *shardEncoder) encode(s *stream, first, end int64) ([]byte, error) {
	e.order, e.serials, e.entries = e.order[:0], e.serials[:0], e.entries[:0]
	for n := first; n < end; n++ {
		e.order = append(e.order, numbered{certificate{s, n}.head(), n})
	}
	radix.Sort(e.order, func(x *numbered) uint64 { return x.head << 2 }, func(a, b numbered) int { return cmp.Compare(a.head, b.head) })
	for _, x := range e.order {
		e.serials = certificate{s, x.n}.appendSerial(e.serials)
	}
	serials := formats.Serial(e.serials)
	for i, x := range e.order {
		e.entries = append(e.entries, formats.ShardEntry{Serial: serials[i*serialSize:][:serialSize], Expiry: certificate{s, x.n}.expiry()})
	}
	return formats.MarshalShard(s.issuer.Issuer, e.entries)
}
