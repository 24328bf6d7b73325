package auditor

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/revset"
	"github.com/limelite-pki/limelite/internal/rules/view"
)

// tablesOf returns a release's tables in a fixed order, with the sets of the given channels.
func tablesOf(r *formats.Release, channels []formats.Channel) []formats.Table {
	tables := []formats.Table{r.Issuers, r.Lists, r.Gaps, r.Roster}
	for _, c := range channels {
		tables = append(tables, r.Sets(c.Name))
	}
	return tables
}

// badDelta applies the claim's delta or, if it names a blob, that patch.
func (p *proof) badDelta(ctx context.Context) (Finding, error) {
	r, err := p.release(ctx)
	if err != nil || r.Base.IsZero() {
		return Finding{}, cmp.Or(err, errIncomplete)
	}
	base, err := blob.Parse(ctx, p.blobs, r.Base, formats.ParseRelease)
	if err != nil {
		return Finding{}, err
	}
	var from, delta, want formats.Ref
	var apply func(old, delta []byte) ([]byte, error)
	var name string
	tables := tablesOf(r, r.Channels)
	if i := slices.IndexFunc(tables, func(t formats.Table) bool { return slices.Contains(p.Claim.Blobs, t.Patch) }); i >= 0 {
		from, delta, want = tablesOf(base, r.Channels)[i].Full, tables[i].Patch, tables[i].Full
		name = "patch " + delta.Digest.String()
		apply = func(old, delta []byte) ([]byte, error) {
			return revset.Apply(old, delta, min(want.Size, public.MaxBlob))
		}
	} else {
		a, err := newAnswerer(r, p.Claim)
		if err != nil || a.Download().IsZero() || p.Claim.Part != partDelta {
			return Finding{}, cmp.Or(err, errIncomplete)
		}
		old, _ := base.Filter(p.Claim.Channel, p.Claim.Format)
		from, delta, want, name = old.Full, a.Download(), a.Full, a.name
		lists := new(formats.Lists)
		if a.format.Layered() {
			if lists, err = blob.Parse(ctx, p.blobs, r.Lists.Full, formats.ParseLists); err != nil {
				return Finding{}, err
			}
			from, want = formats.Ref{}, a.Delta
		}
		apply = func(old, delta []byte) ([]byte, error) { return a.format.Expand(old, delta, lists.Issuers()) }
	}
	var old []byte
	data, err := p.blobs.Blob(ctx, delta, nil)
	if err == nil && !from.IsZero() {
		old, err = p.blobs.Blob(ctx, from, nil)
	}
	if err != nil {
		return Finding{}, err
	}
	if got, err := apply(old, data); err == nil && formats.RefOf(got) == want {
		return Finding{}, errNoFault
	} else if errors.Is(err, formats.ErrVersion) {
		return Finding{}, fmt.Errorf("the %s: %w", name, err)
	}
	return Finding{Release: r.Number, Detail: fmt.Sprintf("the %s does not lead to the blob that the release names", name)}, nil
}

func (p *proof) falseTable(ctx context.Context) (Finding, error) {
	r, j, err := p.judged(ctx)
	if err != nil {
		return Finding{}, err
	}
	f := Finding{Release: r.Number, Issuer: p.Claim.Issuer}
	if channel := p.Claim.Channel; p.Claim.Part != partSets {
		t, err := readTables(ctx, p.blobs, r)
		if err != nil {
			return Finding{}, err
		}
		f.Detail = t.fault(j, f.Issuer)
	} else if !r.Sets(channel).Full.IsZero() {
		table, err := view.LoadSets(ctx, p.blobs, r, channel)
		if err != nil {
			return Finding{}, err
		}
		f.Detail = setsFault(table, j, f.Issuer, channel)
	}
	if f.Detail == "" {
		return Finding{}, errNoFault
	}
	return f, nil
}

// setsFault says how a channel's sets differ, for one issuer, from what its inputs give.
func setsFault(table revset.Table, j *derive.Judged, issuer formats.Issuer, channel string) string {
	want, err := j.SetsRow(issuer, channel)
	if err != nil || want.Equal(table.Find(issuer)) {
		return ""
	}
	is := j.Find(issuer)
	if is == nil {
		return fmt.Sprintf("the issuer %s has no inputs, and the sets of channel %s do not give it just the links that are parked", issuer, channel)
	}
	return fmt.Sprintf("the sets of channel %s give %s (issuer %s) other revocations, links or coverage than the logged inputs prove", channel, is.Name.Short(), is.Issuer)
}

// tables are the two tables that decide answers.
type tables struct {
	issuers formats.Issuers
	lists   *formats.Lists
}

func readTables(ctx context.Context, blobs blob.Getter, r *formats.Release) (t tables, err error) {
	if t.issuers, err = blob.Parse(ctx, blobs, r.Issuers.Full, formats.ParseIssuers); err == nil {
		t.lists, err = blob.Parse(ctx, blobs, r.Lists.Full, formats.ParseLists)
	}
	return t, err
}

func sameLists(a, b formats.IssuerLists) bool {
	return bytes.Equal((&formats.Lists{Rows: []formats.IssuerLists{a}}).Marshal(), (&formats.Lists{Rows: []formats.IssuerLists{b}}).Marshal())
}

// fault says how the tables differ, for one issuer, from what its signed inputs
// prove. The zero issuer stands for the CT logs.
func (t tables) fault(j *derive.Judged, issuer formats.Issuer) string {
	is, info, lists := j.Find(issuer), t.issuers.Find(issuer), t.lists.Find(issuer)
	switch {
	case issuer == formats.Issuer{} && !slices.Equal(t.lists.Logs, j.Followed):
		return "its lists claim other CT coverage than its readings give"
	case is == nil && info == nil && lists == nil:
		return ""
	case is == nil || info == nil || lists == nil:
		return fmt.Sprintf("its tables and its inputs disagree on whether it has the issuer %s", issuer)
	}
	wantInfo, wantLists := is.Rows()
	wantLists.Covered = lists.Covered
	who := fmt.Sprintf("%s (issuer %s)", is.Name.Short(), issuer)
	switch {
	case !bytes.Equal(formats.Issuers{*info}.Marshal(), formats.Issuers{wantInfo}.Marshal()):
		return "its issuer table gives " + who + " other fresh CRLs, names or anchors than the logged inputs prove"
	case !sameLists(*lists, wantLists):
		return "its lists give " + who + " another declaration, CT coverage or OCSP status than the logged inputs prove"
	}
	return ""
}
