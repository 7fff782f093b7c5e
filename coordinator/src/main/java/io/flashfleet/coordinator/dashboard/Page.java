package io.flashfleet.coordinator.dashboard;

import static io.flashfleet.coordinator.plan.Threshold.percent;
import static java.util.Comparator.comparingDouble;
import static java.util.Comparator.comparingLong;

import io.flashfleet.coordinator.view.ByteSizes;
import io.flashfleet.coordinator.view.FleetView;
import io.flashfleet.coordinator.view.HostNotes;
import io.flashfleet.migration.transport.Words;
import io.flashfleet.v1.FleetHost;
import io.flashfleet.v1.FleetMove;
import io.flashfleet.v1.FleetStatus;
import io.flashfleet.v1.GetHistoryRequest;
import io.flashfleet.v1.GetHistoryResponse;
import io.flashfleet.v1.GetHistoryResponse.Sample;
import io.flashfleet.v1.Migration;
import io.flashfleet.v1.VmReport;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Function;
import java.util.function.ToDoubleFunction;
import java.util.stream.Stream;

/** Renders the dashboard's page for one request. */
record Page(Dashboard.Briefing briefing, FleetView view, Query query) {
  private static final int MAX_ROWS = 100;
  private static final String FRAME =
      """
      <!doctype html>
      <html lang='en'><meta charset='utf-8'><title>Flashfleet</title>
      <meta name='viewport' content='width=device-width, initial-scale=1'>
      <link rel='stylesheet' href='dashboard.css'>
      <header><h1><a href='.'>Flashfleet</a></h1>{}</header><main>{}</main></html>
      """;

  private record Placed(String host, VmReport vm) {}

  static Html failure(String reason) {
    return Html.of(FRAME, "", Html.of("<p class='bad'>The fleet cannot be shown: {}</p>", reason));
  }

  Html draw() {
    FleetStatus status = briefing.status();
    Html heading =
        Html.of(
            "<p>Leader {} · {} mode · threshold {}</p>{}<a href='{}'>{}</a>",
            status.getLeader(),
            Words.of(status.getMode()),
            percent(status.getThreshold()),
            search(),
            new Query(query.find(), !query.isPaused()).link(),
            query.isPaused() ? "Resume" : "Pause or search");
    return Html.of(FRAME, heading, List.of(hosts(), plan(), migrations(), vms()));
  }

  /** Only a paused page has a search field, because a reload would wipe what is being typed. */
  private Html search() {
    if (query.isPaused()) {
      return Html.of(
          "<form><input name='find' value='{}' placeholder='Find a host or VM' aria-label='Find a host or VM'></form>",
          query.find());
    }
    return query.find().isEmpty()
        ? Html.of("")
        : Html.of("<span class='name'>Only “{}”</span><a href='.'>Show all</a>", query.find());
  }

  private Html hosts() {
    List<FleetHost> hosts =
        briefing.status().getHostsList().stream()
            .filter(host -> query.matches(host.getName()))
            .sorted(
                comparingDouble(
                    host -> host.getReporting() ? -host.getLoad() : Double.NEGATIVE_INFINITY))
            .toList();
    double top = hosts.stream().mapToDouble(FleetHost::getLoad).reduce(1.1, Math::max);
    return section(
        "Hosts",
        query.find().isEmpty() ? "No agent has joined yet." : "No host has such a name.",
        table(
            List.of(
                "Host", "Load against the threshold", "Demand", "Flash", "Dirty", "VMs", "Notes"),
            hosts,
            host -> host(host, top)));
  }

  private List<Object> host(FleetHost host, double top) {
    List<Sample> samples = samples(GetHistoryRequest.newBuilder().setHost(host.getName()));
    Html bar = Charts.bar(host.getLoad(), briefing.status().getThreshold(), top);
    return List.of(
        link(host.getName()),
        figure(percent(host.getLoad()), bar),
        trend("demand", host.getDemandBytes(), samples, Sample::getDemandBytes),
        ByteSizes.format(host.getCapacityBytes()),
        trend("dirty", host.getDirtyBytes(), samples, Sample::getDirtyBytes),
        host.getVmCount(),
        Html.of("<span class='bad'>{}</span>", HostNotes.of(host)));
  }

  private Html plan() {
    return section(
        "Next plan",
        "No host needs a move.",
        moves(briefing.plan().getMovesList()),
        table(
            List.of("Unsolved", "Reason"),
            briefing.plan().getUnsolvedList(),
            unsolved -> List.of(link(unsolved.getHost()), unsolved.getReason())));
  }

  private Html migrations() {
    List<Migration> transfers =
        view.reportingHosts().stream()
            .flatMap(host -> host.report().getMigrationsList().stream())
            .toList();
    return section(
        "Migrations under way",
        "None.",
        moves(briefing.status().getMovesList()),
        table(
            List.of(
                "Disk", "From", "To", "Phase", "Copied", "Remaining", "Dirty on source", "Notes"),
            transfers,
            transfer ->
                List.of(
                    transfer.getDisk(),
                    link(transfer.getSource()),
                    link(transfer.getDestination()),
                    Words.of(transfer.getPhase()),
                    ByteSizes.format(transfer.getCopiedBytes()),
                    ByteSizes.format(transfer.getRemainingBytes()),
                    ByteSizes.format(transfer.getRemoteDirtyBytes()),
                    transfer.getProblem())));
  }

  private Html moves(List<FleetMove> moves) {
    return table(
        List.of("VM", "From", "To", "State", "Reason"),
        moves,
        move ->
            List.of(
                link(move.getVm()),
                link(move.getFrom()),
                link(move.getTo()),
                Words.of(move.getState()),
                move.getReason()));
  }

  private Html vms() {
    List<Placed> vms =
        view.reportingHosts().stream()
            .flatMap(
                host -> host.report().getVmsList().stream().map(vm -> new Placed(host.name(), vm)))
            .filter(placed -> query.matches(placed.host()) || query.matches(placed.vm().getName()))
            .sorted(comparingLong(placed -> -placed.vm().getDemandBytes()))
            .toList();
    return section(
        "VMs",
        "None.",
        table(List.of("VM", "Host", "Demand", "Share", "Read hits", "Dirty"), vms, this::vm));
  }

  private List<Object> vm(Placed placed) {
    VmReport vm = placed.vm();
    List<Sample> samples = samples(GetHistoryRequest.newBuilder().setVm(vm.getName()));
    boolean hasRead = !samples.isEmpty() && samples.getLast().hasHitRatio();
    return List.of(
        link(vm.getName()),
        link(placed.host()),
        trend("demand", vm.getDemandBytes(), samples, Sample::getDemandBytes),
        trend("share", vm.getShareBytes(), samples, Sample::getShareBytes),
        figure(
            hasRead ? percent(samples.getLast().getHitRatio()) : "–",
            Charts.line(
                "hits", samples, at -> at.hasHitRatio() ? at.getHitRatio() : Double.NaN, 1)),
        trend("dirty", vm.getDirtyBytes(), samples, Sample::getDirtyBytes));
  }

  private List<Sample> samples(GetHistoryRequest.Builder subject) {
    return view.history(subject.build()).map(GetHistoryResponse::getSamplesList).orElse(List.of());
  }

  private Html link(String name) {
    return Html.of(
        "<a class='name' href='{}'>{}</a>", new Query(name, query.isPaused()).link(), name);
  }

  /** A size as it is now, beside the line of its history. */
  private static Html trend(
      String kind, long bytes, List<Sample> samples, ToDoubleFunction<Sample> past) {
    double top = samples.stream().mapToDouble(past).reduce(1, Math::max);
    return figure(ByteSizes.format(bytes), Charts.line(kind, samples, past, top));
  }

  private static Html figure(String text, Html chart) {
    return Html.of("<div class='figure'><span>{}</span>{}</div>", text, chart);
  }

  private static Html section(String title, String ifEmpty, Html... tables) {
    boolean isEmpty = Stream.of(tables).allMatch(table -> table.markup().isEmpty());
    return Html.of(
        "<section><h2>{}</h2>{}</section>\n",
        title,
        isEmpty ? Html.of("<p>{}</p>", ifEmpty) : List.of(tables));
  }

  private static <T> Html table(
      List<String> headings, List<T> items, Function<T, List<Object>> cells) {
    if (items.isEmpty()) {
      return Html.of("");
    }
    List<Html> rows = new ArrayList<>(List.of(row("<th>{}</th>", headings)));
    items.stream().limit(MAX_ROWS).forEach(item -> rows.add(row("<td>{}</td>", cells.apply(item))));
    return Html.of(
        "<table>{}</table>{}",
        rows,
        items.size() > MAX_ROWS
            ? Html.of("<p>The first {} of {}.</p>", MAX_ROWS, items.size())
            : "");
  }

  private static Html row(String cell, List<?> values) {
    return Html.of("<tr>{}</tr>\n", values.stream().map(value -> Html.of(cell, value)).toList());
  }
}
