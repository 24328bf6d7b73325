package main

import (
	"bytes"
	"encoding/json"
	"io"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/internal/testing/pace"
)

// fields returns the name of each member in a JSON value, after those that hold it.
func fields(value json.RawMessage, prefix string) (names []string) {
	var elements []json.RawMessage
	var members map[string]json.RawMessage
	if json.Unmarshal(value, &elements) == nil {
		for _, element := range elements {
			names = append(names, fields(element, prefix)...)
		}
	} else if json.Unmarshal(value, &members) == nil {
		for _, name := range slices.Sorted(maps.Keys(members)) {
			names = append(append(names, prefix+name), fields(members[name], prefix+name+".")...)
		}
	}
	return names
}

// TestJSON holds the commands to the fields that programs rely on. More may be added.
func TestJSON(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	th := thaw(t, filepath.Join(frozenDir, "v1"))
	const (
		db       = " AT --db ./db-clubcard "
		policy   = " --policy ./publisher/policy "
		proved   = "origin index entries kind digest witnesses "
		database = "origin source release digest as_of expires channel format deltas issuers witnesses gaps " +
			"cosigners.name cosigners.role cosigners.signed "
		issuers = "as_of issuers.issuer issuers.name issuers.certificates issuers.revoked issuers.crls issuers.crl_entries issuers.vouched " +
			"issuers.declared issuers.gaps.code issuers.gaps.detail issuers.gaps.remedy "
	)
	url, _ := th.serve()
	for _, c := range []struct{ line, want string }{
		{"version", "version go system rules"},
		{"status" + db, database + "age_seconds stale"},
		{"check" + db + "./certificates/revoked-first.pem", "status detail issuer serial subject release oldest_release as_of channel signed_by_ca " +
			"vouched_by.origin vouched_by.witnesses vouched_by.cosigners.name"},
		{"check" + db + "./certificates/unknown-new.pem", "status reason detail next"},
		{"export" + db + "--format upki ./export", "origin release as_of expires channel logs issuers files kept left_out.issuer left_out.name left_out.cause"},
		{"revoked" + db + "./publisher/public ./root.pem", "origin release as_of issuer name names gaps revoked.serial revoked.time revoked.reason revoked.name revoked.input"},
		{"inputs" + db + "--issuer ./publisher/declared.pem ./publisher/public ./inputs", "origin release issuers fetched kept"},
		{"proof verify" + policy + "./ca.crl", proved + "holds"},
		{"proof verify" + policy + "./publisher/declared.pem ./ca.crl.tlog-proof", "holds detail"},
		{"prove" + db + "./publisher/public ./publisher/declared.pem", proved + "logged proof"},
		{"evidence verify" + policy + "./evidence/omitted-*", "path holds finding.code finding.release finding.detail finding.origin finding.issuer finding.serial finding.provable"},
		{"evidence verify" + policy + "./time", "path holds detail"},
		{frozenAudit + " --state ./auditor", "verdict origin entries releases sealed rebuilt latest_release as_of downloaded_bytes findings inconclusive notes"},
		{"mirror AT" + policy + "./publisher/public ./certificates", "origin release entries files_written bytes_written blobs_pruned"},
		{"recover --dir ./publisher", "release entries files_written blobs_missing"},
		{"cosigner list --dir ./publisher", "name role key issuers"},
		{frozenCosign + url + " ./records", "outcome release"},
		{"seal KEY --dir ./publisher --window 0s", "release signers missing"},
		{"update" + db + "./publisher/public", database + "downloaded_bytes"},
		{"publish AT KEY --dir ./publisher --window 0s ./records ./age", issuers + "release digest sealed skipped.path skipped.detail " +
			"filters.channel filters.format filters.bytes filters.delta_bytes"},
	} {
		var out bytes.Buffer
		run(t.Context(), th.args(c.line+" --json"), nil, &out, io.Discard)
		got := fields(out.Bytes(), "")
		for name := range strings.FieldsSeq(c.want) {
			if !slices.Contains(got, name) {
				t.Errorf("%s: no field %s among %v", c.line, name, got)
			}
		}
	}
}
