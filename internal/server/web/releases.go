package web

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"

	"github.com/transparency-dev/formats/proof"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/history"
)

type releaseList struct {
	Pager   pager
	Entries []entry
	Lost    string // why the list ends early
}

// Filters returns the filters that stand for the release.
func (e entry) Filters() []formats.Filter { return charted(e.Release).Filters }

func (s *site) releaseList(v *visit) (_ page, err error) {
	var p releaseList
	var total uint64
	if v.last != nil {
		total = min(v.last.Number, math.MaxInt32)
	}
	if p.Pager, err = v.paginate("page", int(total)); err != nil {
		return page{}, err
	}
	lost := v.logErr
	if total > 0 {
		p.Entries, err = s.releasesFrom(v, v.last.Number-uint64(p.Pager.From-1), pageLength)
		lost = cmp.Or(err, lost)
	}
	p.Lost = s.explain(lost)
	return page{Template: "releases", Title: "Releases", Section: "releases", Body: p}, nil
}

// find returns the release whose number a visitor gave.
func (s *site) find(v *visit, number string) (entry, error) {
	n, err := strconv.ParseUint(number, 10, 64)
	switch {
	case v.last == nil && v.logErr != nil:
		return entry{}, v.logErr
	case v.last == nil:
		return entry{}, notFound("No such release", "The log has no releases yet.")
	case err != nil || n < 1 || n > v.last.Number:
		return entry{}, notFound("No such release", fmt.Sprintf("The last release of the log is number %d.", v.last.Number))
	}
	entries, err := s.releasesFrom(v, n, 1)
	if err != nil {
		return entry{}, err
	}
	return entries[0], nil
}

type releasePage struct {
	entry
	Age           string
	Current, Last bool
	Before, After uint64 // the numbers of its neighbours, or zero
	Self          blobRow
	Files         []blobRow
	AnyLost       bool
	Bound         bound

	Bundle   *formats.Bundle
	NoBundle string // why a sealed release has none
	Seal     *sealing
	Signers  []signer
	SignerAt pager

	Issuers  issuerTable
	NoInputs string // why they cannot be listed
	Sources  []blobRow
	Removed  []formats.Issuer
}

func (s *site) releasePage(v *visit) (page, error) {
	e, err := s.find(v, v.PathValue("number"))
	if err != nil {
		return page{}, err
	}
	p := &releasePage{
		entry: e, Age: ago(v.now, e.Time), Before: e.Number - 1, Self: s.blob(v, "Release", e.Ref(), ".txt"), Files: s.files(v, e.Release),
		Current: v.bundle != nil && v.bundle.Release.Number == e.Number, Last: e.Number == v.last.Number,
	}
	p.Self.Filename = "release.txt" // as the command beside its proof has it
	if !p.Last {
		p.After = e.Number + 1
	}
	p.AnyLost = slices.ContainsFunc(p.Files, func(b blobRow) bool { return b.Lost != "" })
	p.Bound = s.bound(v, e.Release)
	if e.Sealed {
		p.Bundle, err = history.Numbered(v.ctx, s.source, e.Number)
		p.NoBundle = s.explain(err)
	}
	if p.Bundle != nil {
		p.Seal = s.sealing(v, p.Bundle)
		p.Files = slices.Insert(p.Files, 0, s.blob(v, "Seal", formats.RefOf(p.Bundle.Seal.Marshal()), ".txt"))
		if p.SignerAt, err = v.paginate("signers", len(p.Seal.Signers)); err != nil {
			return page{}, err
		}
		p.Signers = pageOf(p.SignerAt, p.Seal.Signers)
	}
	if c, err := s.catalog(v, e.Release); err != nil {
		p.NoInputs = s.explain(err)
	} else if err := s.listInputs(v, c, p); err != nil {
		return page{}, err
	}
	return page{Template: "release", Title: fmt.Sprint("Release ", e.Number), Section: "releases", Body: p}, nil
}

func (s *site) listInputs(v *visit, c *catalog, p *releasePage) (err error) {
	if p.Issuers, err = s.issuerTable(v, "inputs", p.Release, c, c.issuers); err != nil || c.inputs == nil {
		return err
	}
	for _, id := range slices.SortedFunc(maps.Keys(c.inputs.Sources), formats.Digest.Compare) {
		p.Sources = append(p.Sources, s.blob(v, "CCADB report or log list", c.inputs.Sources[id], ""))
	}
	for _, id := range slices.SortedFunc(maps.Keys(c.inputs.Readings), formats.Digest.Compare) {
		p.Sources = append(p.Sources, s.blob(v, fmt.Sprintf("Reading of the CT log %.16s", id), c.inputs.Readings[id], ".txt"))
	}
	p.Removed = c.inputs.Removed
	return nil
}

// files returns the blobs that a release names itself.
func (s *site) files(v *visit, r *formats.Release) (files []blobRow) {
	add := func(label string, ref formats.Ref, extension string) {
		if !ref.IsZero() {
			files = append(files, s.blob(v, label, ref, extension))
		}
	}
	for _, c := range r.Channels {
		for _, f := range c.Filters {
			add(fmt.Sprintf("Full %s (%s)", f.Format, c.Name), f.Full, ".filter")
			add(fmt.Sprintf("Delta %s (%s)", f.Format, c.Name), f.Delta, ".delta")
			add(fmt.Sprintf("Packed delta %s (%s)", f.Format, c.Name), f.Packed, "")
		}
		add(fmt.Sprintf("Lifted serials (%s)", c.Name), c.Lifted, "")
		add(fmt.Sprintf("Sets (%s)", c.Name), c.Sets.Full, "")
		add(fmt.Sprintf("Patch to the sets (%s)", c.Name), c.Sets.Patch, "")
	}
	add("Parameters of the cascades", r.Parameters, ".txt")
	add("Index of inputs", r.Inputs, ".txt")
	table := func(label string, t formats.Table, extension string) {
		add(label, t.Full, extension)
		add(label+", patch", t.Patch, "")
	}
	table("Issuer table", r.Issuers, "")
	table("Coverage lists", r.Lists, "")
	table("Gaps", r.Gaps, ".txt")
	table("Roster", r.Roster, ".txt")
	return files
}

// proof serves the c2sp.org/tlog-proof of a release or of its seal. Its extra data
// is the leaf, as in the files of limelite prove.
func (s *site) proof(v *visit) (page, error) {
	e, err := s.find(v, v.PathValue("number"))
	if err != nil {
		return page{}, err
	}
	b, err := history.Numbered(v.ctx, s.source, e.Number)
	if err != nil {
		return page{}, notFound("No such proof", fmt.Sprintf("Release %d has no bundle to take a proof from.", e.Number))
	}
	path, leaf := b.ReleaseProof, formats.Leaf{Kind: formats.KindRelease, Ref: b.Release.Ref()}
	switch v.PathValue("file") {
	case "release.tlog-proof":
	case "seal.tlog-proof":
		path, leaf = b.SealProof, formats.Leaf{Kind: formats.KindSeal, Ref: formats.RefOf(b.Seal.Marshal())}
	default:
		return page{}, notFound("No such proof", "A release has release.tlog-proof and seal.tlog-proof.")
	}
	file := proof.TLogProof{Index: uint64(path.N), Checkpoint: b.Checkpoint, ExtraData: leaf.Marshal()}
	for _, h := range path.Hashes {
		file.Hashes = append(file.Hashes, h)
	}
	return page{file: file.Marshal()}, nil
}
