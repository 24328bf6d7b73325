package ct_test

import (
	"bytes"
	"maps"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
	"github.com/limelite-pki/limelite/internal/sources/ct"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	"github.com/limelite-pki/limelite/internal/testing/shareddata"
)

func TestRealLogLists(t *testing.T) {
	for name, want := range map[string]struct {
		states           map[ct.State]int
		static, warnings int
	}{
		"all_logs_list.json":           {map[ct.State]int{"": 39, ct.Pending: 16, ct.Qualified: 6, ct.Usable: 37, ct.ReadOnly: 2, ct.Retired: 3, ct.Rejected: 14}, 75, 0},
		"log_list.json":                {map[ct.State]int{ct.Qualified: 5, ct.Usable: 57, ct.ReadOnly: 9, ct.Retired: 4}, 26, 0},
		"mozilla_known_logs_list.json": {map[ct.State]int{ct.Usable: 45, ct.Retired: 3}, 22, 48}, // it has no URLs
	} {
		data := shareddata.Read(t, "ct", "loglist", name)
		logs, warnings, err := ct.ParseLogList(data)
		states, static := map[ct.State]int{}, 0
		for _, l := range logs {
			if states[l.State]++; l.Protocol == formats.StaticCT {
				static++
			}
			if (l.State == ct.ReadOnly) != (l.Final != nil) || (l.State == ct.Retired) == l.Retired.IsZero() {
				t.Errorf("%s: %+v", name, l)
			}
		}
		if err != nil || !maps.Equal(states, want.states) || static != want.static || len(warnings) != want.warnings {
			t.Errorf("%s: %v, %d static, warnings %q, %v", name, states, static, warnings, err)
		}
		wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(data)
		if err != nil {
			t.Fatal(err)
		}
		if again, _, err := ct.ParseLogList(wide); err != nil || !reflect.DeepEqual(again, logs) {
			t.Errorf("%s reads differently in UTF-16: %v", name, err)
		}
	}
}

func TestRealLogListSignature(t *testing.T) {
	read := func(name string) []byte { return shareddata.Read(t, "ct", "loglist", name) }
	list, signature, key := read("all_logs_list.json"), read("all_logs_list.sig"), read("log_list_pubkey.pem")
	if err := ct.VerifyLogList(list, signature, key); err != nil {
		t.Error(err)
	}
	if ct.VerifyLogList(bytes.Replace(list, []byte("86400"), []byte("86401"), 1), signature, key) == nil {
		t.Error("an altered list verifies")
	}
	if ct.VerifyLogList(list, signature, cttest.New(t, "Other", time.Now).Key) == nil || ct.VerifyLogList(list, signature, nil) == nil {
		t.Error("the list verifies under another key, or none")
	}
}

func TestBadLogsAreLeftOut(t *testing.T) {
	good := cttest.New(t, "Good", time.Now).Describe(formats.StaticCT)
	good.State, good.Final, good.Expires = ct.ReadOnly, &ctclaim.Tree{Size: 5, Root: formats.Digest{1}}, time.Unix(2e9, 0).UTC()
	other := cttest.New(t, "Bad\x1b[2J\n", time.Now).Describe(formats.StaticCT)
	for name, change := range map[string]func(*ct.Log){
		"repeated":      func(l *ct.Log) { l.Key = good.Key },
		"bad key":       func(l *ct.Log) { l.Key = l.Key[1:] },
		"file URL":      func(l *ct.Log) { l.URL = "file:///log" },
		"password":      func(l *ct.Log) { l.URL = "https://user:secret@ct.example/" },
		"negative":      func(l *ct.Log) { l.MMD = -time.Hour },
		"unknown state": func(l *ct.Log) { l.State = "paused" },
		"undated":       func(l *ct.Log) { l.State = ct.Retired },
	} {
		bad := other
		change(&bad)
		logs, warnings, err := ct.ParseLogList(cttest.List(good, bad))
		if err != nil || !reflect.DeepEqual(logs, []ct.Log{good}) || len(warnings) != 1 || strings.ContainsAny(warnings[0], "\x1b\n") {
			t.Errorf("%s: %+v, %q, %v", name, logs, warnings, err)
		}
	}
	for _, data := range []string{"", "<html>", "{}", "[]", `{"logs": []}`} {
		if _, _, err := ct.ParseLogList([]byte(data)); err == nil {
			t.Errorf("%q is a log list", data)
		}
	}
}

func TestFollowed(t *testing.T) {
	at := time.Unix(2e9, 0)
	for state, want := range map[ct.State]bool{
		"": false, ct.Pending: false, ct.Rejected: false, ct.Qualified: true, ct.Usable: true, ct.ReadOnly: true, ct.Retired: true,
	} {
		l := ct.Log{State: state, URL: "https://ct.example/", Expires: at.Add(time.Second)}
		if l.Followed(at) != want || l.Followed(l.Expires) {
			t.Errorf("state %q is followed: %t, and once expired: %t", state, l.Followed(at), l.Followed(l.Expires))
		}
	}
	if (ct.Log{State: ct.Usable}).Followed(at) {
		t.Error("a log without a URL is followed")
	}
}
