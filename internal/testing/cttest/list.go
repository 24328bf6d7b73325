package cttest

import (
	"encoding/json"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/sources/ct"
)

type listed struct {
	Description   string             `json:"description"`
	ID            []byte             `json:"log_id"`
	Key           []byte             `json:"key"`
	URL           string             `json:"url,omitempty"`
	SubmissionURL string             `json:"submission_url,omitempty"`
	MonitoringURL string             `json:"monitoring_url,omitempty"`
	MMD           int64              `json:"mmd"`
	State         map[ct.State]state `json:"state,omitempty"`
	Interval      interval           `json:"temporal_interval,omitzero"`
}

type state struct {
	Timestamp time.Time `json:"timestamp"`
	Final     final     `json:"final_tree_head,omitzero"`
}

type final struct {
	Size uint64 `json:"tree_size"`
	Root []byte `json:"sha256_root_hash"`
}

type interval struct {
	Start time.Time `json:"start_inclusive"`
	End   time.Time `json:"end_exclusive"`
}

// List returns a version 3 log list of the logs, as [Log.Describe] gives them or
// with any changes.
func List(logs ...ct.Log) []byte {
	type operator struct {
		Name  string   `json:"name"`
		Logs  []listed `json:"logs"`
		Tiled []listed `json:"tiled_logs"`
	}
	o := operator{"Test", []listed{}, []listed{}}
	for _, l := range logs {
		id, s := l.ID(), state{Timestamp: l.Retired}
		if l.Final != nil {
			s.Final = final{l.Final.Size, l.Final.Root[:]}
		}
		out := listed{Description: l.Description, ID: id[:], Key: l.Key, MMD: int64(l.MMD / time.Second), Interval: interval{End: l.Expires}}
		if l.State != "" {
			out.State = map[ct.State]state{l.State: s}
		}
		if l.Protocol == formats.StaticCT {
			out.SubmissionURL, out.MonitoringURL = l.URL, l.URL
			o.Tiled = append(o.Tiled, out)
		} else {
			out.URL = l.URL
			o.Logs = append(o.Logs, out)
		}
	}
	return must(json.MarshalIndent(map[string][]operator{"operators": {o}}, "", "  "))
}
