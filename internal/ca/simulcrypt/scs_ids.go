package simulcrypt

import (
	"slices"
	"sync"
)

// An idBook hands out the ECM_stream_ids and ECM_ids of one ECMG. A CA system
// knows a service by its ECM_id, so no id ever passes to another service.
type idBook struct {
	config SCSConfig

	mu        sync.Mutex
	streams   map[uint16]bool
	taken     map[uint16]bool   // ECM_ids that a service has had, or a stream has
	byService map[uint16]uint16 // ECM_ids
	leases    map[uint16]*lease // the newest of each service
}

// A lease is one stream's hold on its ids.
type lease struct {
	stream, ecmID uint16
	chosen        bool            // the user set the ECM_id, so it may not move
	service       uint16          // whose ECM_id it has
	spare         bool            // it has none of a service, since those were in use
	after         <-chan struct{} // if not nil, closed once the ECMG has let go of the ECM_id
	ending        bool
	ended         chan struct{}
}

func newIDBook(config SCSConfig) *idBook {
	b := &idBook{config: config, streams: map[uint16]bool{}, taken: map[uint16]bool{}, byService: map[uint16]uint16{}, leases: map[uint16]*lease{}}
	for service, id := range config.ecmIDs {
		b.byService[service], b.taken[id] = id, true
	}
	return b
}

// takeID marks the first free id from first on.
func takeID(used map[uint16]bool, first uint16) uint16 {
	id := first
	for used[id] && id != first-1 {
		id++
	}
	used[id] = true
	return id
}

// lease gives services that share a control word the ECM_id of the first of them,
// and prefers one that the user set.
func (b *idBook) lease(services []uint16) *lease {
	b.mu.Lock()
	defer b.mu.Unlock()
	l := &lease{stream: takeID(b.streams, b.config.stream), chosen: b.config.fixedECMID, ended: make(chan struct{})}
	free := slices.DeleteFunc(slices.Clone(services), func(service uint16) bool {
		return b.leases[service] != nil && !b.leases[service].ending
	})
	if l.spare = len(free) == 0; l.spare {
		l.ecmID = takeID(b.taken, b.config.ecmID)
		return l
	}
	set := slices.IndexFunc(free, func(service uint16) bool {
		_, isSet := b.config.ecmIDs[service]
		return isSet
	})
	l.service, l.chosen = free[max(set, 0)], l.chosen || set >= 0
	if _, has := b.byService[l.service]; !has {
		b.byService[l.service] = takeID(b.taken, b.config.ecmID)
	}
	if before := b.leases[l.service]; before != nil {
		l.after = before.ended
	}
	l.ecmID, b.leases[l.service] = b.byService[l.service], l
	return l
}

// move takes another ECM_id, in growing steps since another scrambler holds a run of them.
func (b *idBook) move(l *lease, try int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.taken, l.ecmID)
	if l.ecmID = takeID(b.taken, l.ecmID+uint16(try*try)); !l.spare {
		b.byService[l.service] = l.ecmID
	}
}

// end lets the service's next stream have the ECM_id, once release has been called.
func (b *idBook) end(l *lease) (release func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	l.ending = true
	return func() {
		if l.after != nil {
			<-l.after
		}
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.streams, l.stream)
		if l.spare {
			delete(b.taken, l.ecmID)
		}
		close(l.ended)
	}
}
