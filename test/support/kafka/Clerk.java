import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.Base64;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.clients.admin.NewPartitions;
import org.apache.kafka.clients.admin.NewTopic;
import org.apache.kafka.clients.admin.RecordsToDelete;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArraySerializer;

/** Drives the broker with Kafka's own client: one command a line, and one line of answer to all but "send". */
public class Clerk {
  static final Map<String, KafkaProducer<byte[], byte[]>> producers = new HashMap<>();
  static volatile Exception sendFailure;

  public static void main(String[] args) throws Exception {
    Admin admin = Admin.create(Map.of("bootstrap.servers", args[0]));
    BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
    for (String line; (line = input.readLine()) != null; ) {
      String[] words = line.split(" ", -1);
      try {
        obey(words, admin, args[0]);
        if (!words[0].equals("send")) System.out.println(sendFailure == null ? "ok" : sendFailure);
      } catch (Exception error) {
        System.out.println(error);
      }
    }
    System.exit(0);
  }

  static void obey(String[] words, Admin admin, String brokers) throws Exception {
    KafkaProducer<byte[], byte[]> producer = producers.get(words[1]);
    switch (words[0]) {
      case "create" -> admin.createTopics(List.of(new NewTopic(words[1], Integer.parseInt(words[2]), (short) 1))).all().get();
      case "drop" -> admin.deleteTopics(List.of(words[1])).all().get();
      case "grow" -> admin.createPartitions(Map.of(words[1], NewPartitions.increaseTo(Integer.parseInt(words[2])))).all().get();
      case "expire" -> admin.deleteRecords(Map.of(new TopicPartition(words[1], 0), RecordsToDelete.beforeOffset(Long.parseLong(words[2])))).all().get();
      case "open" -> {
        Map<String, Object> settings = new HashMap<>(Map.of("bootstrap.servers", brokers, "compression.type", words[2]));
        settings.putAll(Map.of("linger.ms", 20, "batch.size", 131072, "transaction.timeout.ms", 600000));
        if (words[3].equals("true")) settings.put("transactional.id", words[1]);
        producers.put(words[1], new KafkaProducer<>(settings, new ByteArraySerializer(), new ByteArraySerializer()));
        if (words[3].equals("true")) producers.get(words[1]).initTransactions();
      }
      case "send" -> {
        byte[] value = words[4].equals("-") ? null : Base64.getDecoder().decode(words[4]);
        producer.send(new ProducerRecord<>(words[2], Integer.valueOf(words[3]), null, value), (done, error) -> {
          if (error != null) sendFailure = error;
        });
      }
      case "flush" -> producer.flush();
      case "begin" -> producer.beginTransaction();
      case "commit" -> producer.commitTransaction();
      case "abort" -> producer.abortTransaction();
      case "close" -> producers.remove(words[1]).close();
      default -> throw new IllegalArgumentException(words[0]);
    }
  }
}
