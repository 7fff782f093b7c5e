package io.flashfleet.coordinator.view;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.coordinator.plan.Threshold;
import io.flashfleet.v1.GetHistoryRequest;
import io.flashfleet.v1.GetHistoryResponse;
import io.flashfleet.v1.HostReport;
import io.flashfleet.v1.VmReport;
import java.time.Duration;
import java.time.Instant;
import java.util.Arrays;
import java.util.List;
import org.junit.jupiter.api.Test;

class FleetViewTest {
  private Instant now = Instant.parse("2030-01-01T00:00:00Z");
  private final FleetView view = new FleetView(Threshold.DEFAULT, Duration.ofSeconds(5), () -> now);

  @Test
  void overloadIsCountedInWindowsNotInReports() {
    assertThat(report(vm("web", 91, 40))).isEqualTo(1);
    assertThat(report(vm("web", 91, 40))).isEqualTo(1);
    assertThat(report(vm("web", 91, 40), vm("newcomer", 1, 900))).isEqualTo(1);
    assertThat(report(vm("web", 91, 40), vm("newcomer", 1, 901))).as("most demand").isEqualTo(1);
    assertThat(report(vm("web", 91, 41), vm("newcomer", 1, 901))).isEqualTo(2);
    assertThat(report(vm("newcomer", 95, 902))).isEqualTo(3);
    assertThat(report(vm("newcomer", 90, 903))).isZero();
    assertThat(report(vm("newcomer", 91, 904))).isEqualTo(1);
  }

  @Test
  void historyIsBoundedAndForgottenWithItsSubject() {
    for (int i = 0; i < 12 * 400; i++) {
      report(vm("web", i, 0).setReadHitBytes(3L * i).setReadMissBytes(i));
    }
    GetHistoryRequest web = GetHistoryRequest.newBuilder().setVm("web").build();
    GetHistoryRequest host = GetHistoryRequest.newBuilder().setHost("a").build();
    assertThat(view.history(host).orElseThrow().getSamplesList()).hasSize(360);
    List<GetHistoryResponse.Sample> samples = view.history(web).orElseThrow().getSamplesList();
    assertThat(samples).hasSize(60).allMatch(sample -> sample.getHitRatio() == 0.75);
    assertThat(samples.getFirst().getDemandBytes()).isEqualTo(12 * 340);
    assertThat(samples.getLast().getDemandBytes()).isEqualTo(12 * 399);

    now = now.plus(Duration.ofHours(2));
    view.forgetDeparted();
    assertThat(view.reportingHosts()).isEmpty();
    assertThat(view.history(web)).isEmpty();
    assertThat(view.history(host)).isPresent();
  }

  @Test
  void aSenselessReportIsRefused() {
    assertThatThrownBy(() -> report(vm("web", -1, 0))).hasMessageContaining("from 0 to 1 PiB");
    assertThatThrownBy(() -> report(vm("", 1, 0))).hasMessageContaining("1 to 512 characters");
    assertThat(view.hosts()).isEmpty();
  }

  private long report(VmReport.Builder... vms) {
    HostReport.Builder host =
        HostReport.newBuilder().setName("a").setAddress("127.0.0.1:1").setCapacityBytes(100);
    Arrays.stream(vms).forEach(host::addVms);
    now = now.plusSeconds(5);
    view.accept(host.build());
    return view.reportingHost("a").orElseThrow().overloadedWindows();
  }

  private static VmReport.Builder vm(String name, long demandBytes, long windows) {
    return VmReport.newBuilder()
        .setName(name)
        .setDemandBytes(demandBytes)
        .setDemandWindows(windows);
  }
}
